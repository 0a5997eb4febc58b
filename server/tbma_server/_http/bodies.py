"""Reading a request's body within the limits, and parsing it."""

import asyncio
from typing import Annotated, TypeVar

from fastapi import Request
from pydantic import BaseModel, Field, TypeAdapter
from starlette.requests import ClientDisconnect

from tbma import limits
from tbma._validation import explained
from tbma.errors import InvalidInputError, TooLargeError, UnavailableError
from tbma.histograms import SILENT
from tbma.limits import MAX_BATCH
from tbma.models import Report
from tbma_server._rounds.reports import Batch

Model = TypeVar("Model", bound=BaseModel)
_SMALL_BODY_BYTES = 2**20
_ALL_UPLOADS_BYTES = 8 * limits.MAX_BODY_BYTES
_UPLOAD_S = 60
ReportList = Annotated[list[Report], Field(min_length=1, max_length=MAX_BATCH, fail_fast=True)]
_ONE = TypeAdapter(Report)
_MANY = TypeAdapter(ReportList)
# No valid string holds these marks, so counting them refuses a hoard before it is built.
_MOST = {b"{": MAX_BATCH, b"[": MAX_BATCH + 1, b'"': 12 * MAX_BATCH}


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


def parse(body: bytes) -> Batch:
    """Read one report, or a list of them."""
    if len(body) > MAX_BATCH and any(body.count(mark) > most for mark, most in _MOST.items()):
        raise TooLargeError(f"this is more than {MAX_BATCH} reports; send several requests")
    with explained():
        many = body.lstrip().startswith(b"[")
        items = _MANY.validate_json(body) if many else [_ONE.validate_json(body)]
    batch = Batch()
    reports = batch.reports
    for item in items:
        device, reading = item["device"], item.get("reading")
        symbol, index, silent = item.get("symbol"), item.get("index"), item.get("silent", False)
        if (symbol is not None) + (index is not None) + silent != 1:
            raise InvalidInputError(
                f"the report of '{device}' needs exactly one of symbol, index and silent"
            )
        if symbol is not None:
            index = _hot_bin(symbol, device)
            batch.lengths[len(symbol)] = device
        elif index is None:
            if reading is not None:
                raise InvalidInputError(f"the report of '{device}' is silent but has a reading")
            index = SILENT
        elif index > batch.highest:
            batch.highest, batch.highest_by = index, device
        report = index, reading
        if reports.setdefault(device, report) != report:
            batch.contradicted = device
    return batch


def _hot_bin(symbol: list[float], device: str) -> int:
    try:
        if symbol.count(0) == len(symbol) - 1:
            return symbol.index(1)
    except ValueError:  # the one entry that is not 0 is not 1 either
        pass
    raise InvalidInputError(
        f"the symbol of '{device}' is not one-hot: it needs a single 1, and 0 everywhere else"
    )
