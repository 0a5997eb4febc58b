"""Reading a request's body within the limits, and parsing it."""

import asyncio
import contextlib
import re
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Annotated, TypeVar

import numpy as np
from fastapi import Request
from pydantic import BaseModel, Field, TypeAdapter, ValidationError
from starlette.requests import ClientDisconnect

from tbma import limits
from tbma._common.arrays import Floats
from tbma._internals import describe, explained
from tbma.errors import InvalidInputError, TooLargeError, UnavailableError
from tbma.histograms import SILENT
from tbma.limits import MAX_BATCH
from tbma.models import Report, RoundBatch
from tbma_server._rounds.reports import Batch, WholeRounds

Model = TypeVar("Model", bound=BaseModel)
_SMALL_BODY_BYTES = 2**20
_ALL_UPLOADS_BYTES = 8 * limits.MAX_BODY_BYTES
_UPLOAD_S = 60
_PIECE_BYTES = 2**16
_MOST_NUMBERS = _PIECE_BYTES + limits.MAX_BINS  # in a piece, whose last report may be a long one
_LIST = re.compile(rb"\s*+\[").match
_GAP = re.compile(rb"\}\s*+,").search
ReportList = Annotated[list[Report], Field(min_length=1, max_length=MAX_BATCH, fail_fast=True)]
_ONE = TypeAdapter(Report)
_MANY = TypeAdapter(ReportList)
# No valid string holds these marks, so counting them refuses a hoard before it is built.
_MOST = {b"{": MAX_BATCH, b"[": MAX_BATCH + 1, b'"': 12 * MAX_BATCH}


@contextlib.asynccontextmanager
async def _body(request: Request, limit: int = limits.MAX_BODY_BYTES) -> AsyncIterator[bytes]:
    """Yield the body. Its size, its time and the bytes of all that await parsing are bounded."""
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
                if state.uploading > _ALL_UPLOADS_BYTES and size > _PIECE_BYTES:
                    raise UnavailableError("too many large uploads are under way; try again")
                chunks.append(chunk)
        body = b"".join(chunks)
        chunks.clear()
        yield body
    except TimeoutError:
        raise InvalidInputError(f"the body did not arrive within {_UPLOAD_S} s") from None
    except ClientDisconnect:
        raise InvalidInputError("the request's body broke off") from None
    finally:
        state.uploading -= size


async def read_model(request: Request, model: type[Model]) -> Model:
    """Parse the body as JSON whatever its declared type, so that a bare `curl -d` works."""
    async with _body(request, _SMALL_BODY_BYTES) as body:
        with explained():
            return model.model_validate_json(body or b"{}")


async def read_reports(request: Request) -> Batch:
    """Read one report, or a list of them.

    Large bodies take turns, and each is parsed in pieces between which other requests are served.
    """
    async with _body(request) as body:
        if len(body) <= _PIECE_BYTES:
            return parse(body)
        batch = Batch()
        async with request.app.state.hub.parsing:
            for items in _pieces(body):
                _add(batch, items)
                await asyncio.sleep(0)
        return batch


def parse(body: bytes) -> Batch:
    """Parse one report, or a list of them, at once."""
    batch = Batch()
    for items in _pieces(body):
        _add(batch, items)
    return batch


def _pieces(body: bytes) -> Iterator[list[Report]]:
    """Parse a list a few reports at a time. A report is flat, so it ends at the next brace."""
    if len(body) > MAX_BATCH and any(body.count(mark) > most for mark, most in _MOST.items()):
        raise TooLargeError(f"this is more than {MAX_BATCH} reports; send several requests")
    if not _LIST(body):
        with explained():
            yield [_ONE.validate_json(_bounded(body))]
        return
    start = done = 0
    while start < len(body):
        gap = _GAP(body, start + _PIECE_BYTES)
        end = gap.end() if gap and gap.end() < len(body) else len(body)
        piece = b"[" * bool(start) + (
            body[start:] if end == len(body) else body[start : end - 1] + b"]"
        )
        try:
            items = _MANY.validate_json(_bounded(piece))
        except ValidationError as error:
            errors = error.errors(include_url=False, include_input=False)
            after = f"counting from report {done}: " if done else ""
            raise InvalidInputError(after + describe(errors)) from None
        start, done = end, done + len(items)
        yield items


def _bounded(piece: bytes) -> bytes:
    if len(piece) > _MOST_NUMBERS and piece.count(b",") > _MOST_NUMBERS:
        raise InvalidInputError(f"a symbol is longer than {limits.MAX_BINS} bins")
    return piece


def _add(batch: Batch, items: list[Report]) -> None:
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


def _hot_bin(symbol: list[float], device: str) -> int:
    try:
        if symbol.count(0) == len(symbol) - 1:
            return symbol.index(1)
    except ValueError:  # the one entry that is not 0 is not 1 either
        pass
    raise InvalidInputError(
        f"the symbol of '{device}' is not one-hot: it needs a single 1, and 0 everywhere else"
    )


async def read_rounds(request: Request) -> WholeRounds:
    """Read whole rounds."""
    most = limits.MAX_ROUND_REPORTS
    too_large = f"rounds times devices may be at most {most}; send fewer rounds a request"
    async with _body(request) as body, request.app.state.hub.parsing:
        if sum(map(body.count, (b",", b"[", b"{"))) > 3 * most + 4 * limits.MAX_ROUNDS + 20:
            raise TooLargeError(too_large)
        with explained():
            given = RoundBatch.model_validate_json(body)
        shape = len(given.indices), len(given.devices)
        if shape[0] * shape[1] > most:
            raise TooLargeError(too_large)
        if len(set(given.devices)) < shape[1]:
            raise InvalidInputError("devices: an id occurs twice")
        indices = _table("indices", given.indices, shape)
        readings = np.full(shape, np.nan)
        if given.readings is not None:
            readings = _table("readings", given.readings, shape)
        if (odd := np.argwhere(np.isnan(indices) & ~np.isnan(readings))).size:
            raise InvalidInputError(
                f"'{given.devices[odd[0, 1]]}' is silent in round {given.first + odd[0, 0]} "
                "but has a reading"
            )
        bins = np.nan_to_num(indices, nan=SILENT).astype(np.int64)
        return WholeRounds(given.first, given.devices, bins, readings)


def _table(name: str, rows: Sequence[Sequence[float | None]], shape: tuple[int, int]) -> Floats:
    if len(rows) != shape[0] or any(len(row) != shape[1] for row in rows):
        raise InvalidInputError(f"{name} needs {shape[0]} rows of {shape[1]}, one for each device")
    return np.array(rows, dtype=np.float64)
