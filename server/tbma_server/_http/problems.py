"""Every error as an RFC 9457 problem document."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic_core import to_json
from starlette.exceptions import HTTPException

from tbma._internals import describe
from tbma.errors import InvalidInputError, TbmaError

MEDIA_TYPE = "application/problem+json"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


def problem(error: TbmaError) -> Response:
    error.__traceback__ = None  # it may answer a whole group, and must not collect their frames
    return _document(error.status, error.code, str(error), _HEADERS.get(error.status), error.extra)


def _document(
    status: int, code: str, detail: str, headers: Mapping[str, str] | None, extra: dict[str, Any]
) -> Response:
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status}
    body |= {"code": code, "detail": detail, **extra}
    return Response(to_json(body), status, headers, MEDIA_TYPE)


async def _handle(request: Request, error: Exception) -> Response:
    if isinstance(error, TbmaError):
        return problem(error)
    if isinstance(error, RequestValidationError):  # FastAPI's own answer would echo the input
        return problem(InvalidInputError(describe(error.errors())))
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).name.lower()
        detail = f"no route takes this {request.method} request; /docs lists them"
        return _document(error.status_code, code, detail, error.headers, {})
    return problem(TbmaError("the server failed; its log has the cause"))


def install(app: FastAPI) -> None:
    for kind in (TbmaError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _handle)
