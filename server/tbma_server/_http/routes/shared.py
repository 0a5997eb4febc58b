"""What the routes share: parameters, the hub and encoded answers."""

from typing import Annotated, Any

from fastapi import Path, Query, Request, Response

from tbma import limits
from tbma.errors import UnknownRoundError
from tbma_server._hub import Hub


def example(value: object) -> dict[str, Any]:
    """Return the arguments that give a parameter an example which the OpenAPI page fills in."""
    return {"openapi_examples": {"example": {"value": value}}}


LAST_ROUND = 2**53
_NAME: dict[str, Any] = {"pattern": limits.NAME_PATTERN, "max_length": limits.MAX_NAME_LENGTH}
NetworkName = Annotated[str, Path(**example("demo"), **_NAME)]
DeviceId = Annotated[str, Path(**example("d0"), **_NAME)]
DeviceCursor = Annotated[str | None, Query(**_NAME)]
RoundNumber = Annotated[int, Path(ge=0, le=LAST_ROUND, **example(0))]
RoundName = Annotated[
    str,
    Path(
        pattern=r"^([0-9]{1,15}|latest)$",
        description="A number from 0, or `latest` for the last closed round.",
        **example("latest"),
    ),
]
RoundCursor = Annotated[
    int | None, Query(ge=-1, le=LAST_ROUND, description="Start behind this round.")
]
Incarnation = Annotated[
    str | None,
    Query(description="From the join's answer. If it is out of date, 409.", **_NAME),
]
Limit = Annotated[int, Query(ge=1, le=limits.MAX_PAGE)]
Wait = Annotated[
    float,
    Query(ge=0, le=limits.MAX_WAIT_S, description="Seconds to wait for the round to close."),
]


def round_number(round: str, open_round: int) -> int:
    return max(open_round - 1, 0) if round == "latest" else int(round)


def not_closed(round: str, open_round: int) -> UnknownRoundError:
    what = "no round has closed" if round == "latest" else f"round {round} has not closed"
    return UnknownRoundError(f"{what} yet; round {open_round} is open", open_round=open_round)


def hub_of(request: Request) -> Hub:
    hub: Hub = request.app.state.hub
    return hub


def encoded(content: bytes) -> Response:
    """Answer with JSON that is already encoded."""
    return Response(content, media_type="application/json")
