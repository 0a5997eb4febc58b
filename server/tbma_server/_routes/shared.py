"""What the routes share: parameters, and reading a body within the limits."""

import asyncio
from typing import Annotated, Any, TypeVar

from fastapi import Path, Query, Request, Response
from pydantic import BaseModel
from starlette.requests import ClientDisconnect

from tbma import limits
from tbma._validation import explained
from tbma.errors import InvalidInputError, TooLargeError, UnavailableError
from tbma_server._hub import Hub

Model = TypeVar("Model", bound=BaseModel)


def example(value: object) -> dict[str, Any]:
    """Return the arguments that give a parameter an example which the OpenAPI page fills in."""
    return {"openapi_examples": {"example": {"value": value}}}


LAST_ROUND = 2**53
_NAME: dict[str, Any] = {"pattern": limits.NAME_PATTERN, "max_length": limits.MAX_NAME_LENGTH}
NetworkName = Annotated[str, Path(**example("demo"), **_NAME)]
DeviceId = Annotated[str, Path(**example("d0"), **_NAME)]
DeviceCursor = Annotated[str | None, Query(**_NAME)]
RoundCursor = Annotated[
    int | None, Query(ge=-1, le=LAST_ROUND, description="Start behind this round.")
]
Limit = Annotated[int, Query(ge=1, le=limits.MAX_PAGE)]
Wait = Annotated[
    float,
    Query(ge=0, le=limits.MAX_WAIT_S, description="Seconds to wait for the round to close."),
]

_SMALL_BODY_BYTES = 2**20
_ALL_UPLOADS_BYTES = 8 * limits.MAX_BODY_BYTES
_UPLOAD_S = 60


def hub_of(request: Request) -> Hub:
    hub: Hub = request.app.state.hub
    return hub


def encoded(content: bytes) -> Response:
    """Answer with JSON that is already encoded."""
    return Response(content, media_type="application/json")


async def read_body(request: Request, limit: int = limits.MAX_BODY_BYTES) -> bytes:
    """Return the body. Its size, its time and the bytes of all uploads together are bounded."""
    too_large = f"this request's body may hold at most {limit} bytes"
    if float(request.headers.get("content-length", 0)) > limit:
        raise TooLargeError(too_large)
    state = request.app.state
    chunks: list[bytes] = []
    size = 0
    try:
        async with asyncio.timeout(_UPLOAD_S):
            async for chunk in request.stream():
                size += len(chunk)
                state.uploading += len(chunk)
                if size > limit:
                    raise TooLargeError(too_large)
                if state.uploading > _ALL_UPLOADS_BYTES and len(chunks) > 1:
                    raise UnavailableError("too many large uploads are under way; try again")
                chunks.append(chunk)
    except TimeoutError:
        raise InvalidInputError(f"the body did not arrive within {_UPLOAD_S} s") from None
    except ClientDisconnect:
        raise InvalidInputError("the request's body broke off") from None
    finally:
        state.uploading -= size
    return b"".join(chunks)


async def read_model(request: Request, model: type[Model]) -> Model:
    """Parse the body as JSON whatever its declared type, so that a bare `curl -d` works."""
    body = await read_body(request, _SMALL_BODY_BYTES)
    with explained():
        return model.model_validate_json(body or b"{}")
