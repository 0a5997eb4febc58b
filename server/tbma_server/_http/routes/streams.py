"""The CSV export and the event stream.

Both read pages from the database as the client takes them, so a slow reader costs one page.
"""

import contextlib
import csv
import io
from collections.abc import AsyncIterator, Iterable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Request
from fastapi.responses import StreamingResponse
from pydantic_core import from_json

from tbma._common.spreadsheet import cell, outcome_columns
from tbma.errors import TbmaError, UnavailableError
from tbma_server._http.routes.shared import LAST_ROUND, NetworkName, RoundCursor, hub_of

_PAGE = 250
_KEEP_ALIVE_S = 2  # httpx gives up on a stream after 5 s of silence
_COLUMNS = (
    *("round", "closed_at", "closed_by", "expected", "reported"),
    *("transmitters", "faded", "snr_db", "detector"),
)
_BLANK: dict[str, Any] = {"results": {}, "truth": {"correct": None, "results": {}}}


async def _counted(request: Request) -> AsyncIterator[None]:
    with hub_of(request).holding("stream"):
        yield


router = APIRouter(tags=["rounds"], dependencies=[Depends(_counted)])


class _Csv(StreamingResponse):
    media_type = "text/csv"


class _Events(StreamingResponse):
    media_type = "text/event-stream"


def _encode(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in rows)
    return text.getvalue()


def _row(closed: dict[str, Any], functions: Iterable[str], confident: bool) -> dict[str, Any]:
    facts = {column: closed.get(column) for column in _COLUMNS}
    row = facts | outcome_columns(closed, {name: name for name in functions}, confident)
    for column in ("noise_std", "transmit_energy"):  # last, so that the others keep their places
        row.setdefault(column, closed.get(column))
    return row


@router.get("/{name}/rounds.csv", response_class=_Csv)
async def export_rounds(name: NetworkName, request: Request) -> _Csv:
    """Export the closed rounds, with columns for each function that any of them computed.

    A function such as the mean has the columns `mean` and `mean_true`. `bayes` adds `confidence`,
    and `mean_low` to `mean_high`, an interval that leaves out quantization and faded devices.
    """
    hub = hub_of(request)
    lane, network, settings = await hub.find(name)
    last = lane.open_round - 1
    found = [totals for _, totals in await hub.blocking(hub.history.totals, network)]
    functions = dict.fromkeys([f for totals in found for f in totals.squares] + settings.functions)
    confident = settings.detector == "bayes" or any(totals.held for totals in found)

    async def pages() -> AsyncIterator[str]:
        yield _encode([_row(_BLANK, functions, confident)])
        after = -1
        while after < last:
            page = await hub.blocking(hub.history.summaries, network, after, _PAGE)
            # Breaking the connection is the only way left to say that the file is not whole.
            if not page or (after >= 0 and page[0][0] != after + 1):
                raise UnavailableError(f"rounds of network '{name}' were deleted during an export")
            summaries = (from_json(summary) for number, summary in page if number <= last)
            yield _encode(_row(closed, functions, confident).values() for closed in summaries)
            after = page[-1][0]

    return _Csv(pages(), headers={"Content-Disposition": f'attachment; filename="{name}.csv"'})


@router.get("/{name}/events", response_class=_Events)
async def stream_events(
    name: NetworkName,
    request: Request,
    after: RoundCursor = None,
    last_event_id: Annotated[int | None, Header(ge=-1, le=LAST_ROUND)] = None,
) -> _Events:
    """Stream a `round` event per closed round: its id is the number, its data the summary.

    It starts behind `Last-Event-ID`, else behind `after`, else with the open round. It ends when
    the network is deleted or the server stops.
    """
    hub = hub_of(request)
    lane, network, _ = await hub.find(name)
    start = next(n for n in (last_event_id, after, lane.open_round - 1) if n is not None)

    async def events(sent: int) -> AsyncIterator[bytes]:
        yield b": connected\n\n"
        with contextlib.suppress(TbmaError):  # a client that reconnects is told the cause
            while not hub.stopping:
                await hub.wait_closed(lane, network, sent + 1, _KEEP_ALIVE_S)
                if lane.open_round <= sent + 1:
                    yield b": waiting\n\n"
                    continue
                if sent + 1 in lane.summaries:
                    page = [(sent + 1, lane.summaries[sent + 1])]
                else:
                    page = await hub.blocking(hub.history.summaries, network, sent, _PAGE)
                if not page:  # the network has just been deleted
                    return
                sent = page[-1][0]
                yield b"".join(b"id: %d\nevent: round\ndata: %b\n\n" % event for event in page)

    return _Events(events(start), headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"})
