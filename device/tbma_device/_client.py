"""The HTTP client."""

import asyncio
import itertools
import math
import operator
import os
import random
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self, SupportsFloat, SupportsIndex

import httpx

from tbma import limits
from tbma.errors import InvalidInputError, UnavailableError
from tbma.quantizer import Quantizer
from tbma_device._answers import PassingError, decode
from tbma_device._bodies import encode, encode_reports, listed
from tbma_device._environment import is_reachable
from tbma_device._notices import warn
from tbma_device._transport import transport_for

_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.05, 2.0
_CONNECT_S, _ANSWER_S = 3.0, 15.0
_NAME = re.compile(limits.NAME_PATTERN)


@dataclass(frozen=True)
class Seats:
    """What devices learn when they join.

    Attributes:
        slots: Each device's number among the members, in the order of the ids.
        quantizer: Turns a reading into its bin or symbol.
        open_round: The round that takes reports now.
        idle_s: Seconds since the round opened, or since a resting clock started again. None in
            round 0, and under `first_report` also once the open round has a report.
        deadline_s: The length of the open round's deadline.
        incarnation: Tells this network from an earlier or later one of the same name.
        deadline_from: What starts the deadline: `first_report` or `opening`. None from a server
            that knows only the first.
    """

    slots: list[int]
    quantizer: Quantizer
    open_round: int
    idle_s: float | None
    deadline_s: float | None = None
    incarnation: str | None = None
    deadline_from: str | None = None


class Client:
    """One connection to one network. Use it in `async with`, from one task at a time.

    In every method, a refusal raises its class from `tbma.errors`, and NumPy's scalars and arrays
    serve wherever numbers and lists do.

    Args:
        server: A URL, or the URLs of several replicas with commas between them.
        network: The network's name.
        token: One of the server's tokens. The default is `TBMA_TOKEN`.
        patience_s: How long a request that finds no working server is sent again, at random
            intervals of up to 2 s, before it raises `UnavailableError`. None is for ever.
    """

    def __init__(
        self,
        server: str,
        network: str,
        *,
        token: str | None = None,
        patience_s: float | None = None,
    ) -> None:
        self.patience_s = patience_s
        servers = [_parse_url(address.strip()) for address in server.split(",")]
        self._path = f"/v1/networks/{check_name('network', network)}"
        headers = {"Content-Type": "application/json"}
        if token := os.environ.get("TBMA_TOKEN") if token is None else token:
            if not re.fullmatch(limits.TOKEN_PATTERN, token):
                raise InvalidInputError("the token must be ASCII without spaces")
            headers["Authorization"] = f"Bearer {token}"
        self._headers = httpx.Headers(headers)
        self._servers = itertools.cycle(random.sample(servers, len(servers)))
        for _ in servers:  # so that a fault in the way to any of them shows at once
            self._turn_to_next_server()
        self._incarnation: str | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._transport.aclose()

    async def join(self, devices: Iterable[str]) -> Seats:
        """Join and return the `Seats`. Doing so again is harmless, and tells the open round.

        Args:
            devices: One id, or several.
        """
        ids = listed(devices, "devices")
        if len(ids) == 1:
            answer = await self.request("PUT", f"/devices/{check_name('device', ids[0])}")
        else:
            answer = await self.request("POST", "/devices", {"devices": ids})
        try:
            seats = Seats(
                [answer["slot"]] if len(ids) == 1 else answer["slots"],
                Quantizer(*(answer["quantizer"][field.name] for field in fields(Quantizer))),
                answer["open_round"],
                answer["idle_s"],
                answer.get("deadline_s"),
                answer.get("incarnation"),
                answer.get("deadline_from"),
            )
        except (KeyError, TypeError):
            raise InvalidInputError(
                f"{httpx.URL(self._base).host} answered a join, but not as a TBMA server does"
            ) from None
        self._incarnation = seats.incarnation
        return seats

    async def report(
        self,
        round: SupportsIndex,
        reports: Iterable[Mapping[str, Any]],
        wait_s: SupportsFloat = 0,
        *,
        incarnation: str | None = None,
    ) -> dict[str, Any]:
        """Post reports, and return the round's summary: closed, or still open after `wait_s`.

        Args:
            round: The round's number.
            reports: Each has a `device`, and one of `symbol`, `index` and `silent`.
            wait_s: How long to wait for the round to close, up to 60 s.
            incarnation: That of the `Seats` they are meant for, by default from the last join.

        Raises:
            RoundClosedError: They came too late.
            NetworkRecreatedError: The network is a new one, so join again and quantize again.
        """
        return await self._report(round, encode_reports(reports), wait_s, incarnation)

    async def _report(
        self, round: SupportsIndex, content: bytes, wait_s: SupportsFloat, incarnation: str | None
    ) -> dict[str, Any]:
        path = f"{_round_path(round)}/symbols"
        if incarnation := incarnation or self._incarnation:
            path += f"?incarnation={incarnation}"
        summary: dict[str, Any] = await self._request("POST", path, content, wait_s)
        return summary

    async def leave(self, devices: Iterable[str]) -> None:
        """Leave the network. Doing so again is harmless.

        Args:
            devices: One id, or several.
        """
        await self.request("POST", "/departures", {"devices": listed(devices, "devices")})

    async def member(self, device: str) -> dict[str, Any]:
        """Return a member's `slot`, `state` and `silent`, or raise `UnknownDeviceError`.

        Args:
            device: Its id.
        """
        return dict(await self.request("GET", f"/devices/{check_name('device', device)}"))

    async def participants(self, round: SupportsIndex) -> dict[str, str]:
        """Return each device's part in a round, by id.

        Args:
            round: Its number. A closed round has those who reported, as `sent`, `silent` or
                `faded`. In the open round, the parts are `reported` and `awaited`.
        """
        path = _round_path(round)
        state = (await self.request("GET", path))["state"]
        pages = [await self.request("GET", f"{path}/devices")]
        while after := pages[-1]["next_after"]:
            pages.append(await self.request("GET", f"{path}/devices?after={after}"))
        if state == "open" and (await self.request("GET", path))["state"] == "closed":
            return await self.participants(round)  # or the pages could be of both kinds
        return {item["device"]: item["part"] for page in pages for item in page["items"]}

    async def close_round(self, round: SupportsIndex) -> dict[str, Any]:
        """Close a round now, as its deadline would, and return its summary.

        Args:
            round: Its number. One that has closed stays as it is.

        Raises:
            ForbiddenError: The token is not the admin's.
            ConflictError: The network waits for devices, a plug-in fails, or the round has no
                report and its deadline counts from the first.
        """
        return dict(await self.request("POST", f"{_round_path(round)}/close"))

    async def request(
        self, method: str, path: str = "", body: object = None, *, wait_s: SupportsFloat = 0
    ) -> Any:
        """Call any route, and return its JSON.

        Args:
            method: Such as `GET`.
            path: What follows the network's URL, such as `/summary`.
            body: What to send as JSON.
            wait_s: The route's `wait`, if it has one.
        """
        return await self._request(method, path, None if body is None else encode(body), wait_s)

    async def _request(
        self, method: str, path: str, content: bytes | None, wait_s: SupportsFloat
    ) -> Any:
        target, wait_s = path, check_seconds("wait_s", wait_s)
        path, _, query = path.partition("?")
        if wait_s:  # first, which is where the server's quick path looks for it
            target = f"{path}?wait={wait_s:g}{query and '&'}{query}"
        delay, failing_since = _FIRST_DELAY_S, None
        while True:
            try:
                return await self._ask(method, target, content, _ANSWER_S + wait_s)
            except PassingError as error:
                url = httpx.URL(self._base + path).copy_with(userinfo=b"")
                failure, retry_after_s = f"{method} {url} failed: {error}", error.retry_after_s
            failing_since = failing_since or time.monotonic()
            spent_s = time.monotonic() - failing_since
            if self.patience_s is not None and spent_s + retry_after_s >= self.patience_s:
                raise UnavailableError(failure)
            warn("%s; trying again%s", failure, f" in {retry_after_s:.0f} s" * (retry_after_s > 0))
            await self._transport.aclose()
            self._turn_to_next_server()
            await asyncio.sleep(retry_after_s + delay * random.uniform(0.5, 1))
            delay = min(2 * delay, _LONGEST_DELAY_S)

    def _turn_to_next_server(self) -> None:
        server = next(self._servers)
        self._base, self._transport = str(server).rstrip("/") + self._path, transport_for(server)

    async def _ask(self, method: str, target: str, content: bytes | None, answer_s: float) -> Any:
        try:
            request = httpx.Request(
                method,
                self._base + target,
                headers=self._headers,
                content=content,
                extensions={"timeout": httpx.Timeout(answer_s, connect=_CONNECT_S).as_dict()},
            )
            response = await self._transport.send(request)
        except httpx.InvalidURL as error:
            raise InvalidInputError(f"{target!r} cannot be part of a URL: {error}") from None
        except (httpx.RequestError, OSError) as error:
            raise PassingError(_cause(error)) from error
        response.request = request
        return decode(response)


def check_name(what: str, name: object) -> str:
    """Return a network's name or a device's id if the server would take it."""
    if not isinstance(name, str):
        raise InvalidInputError(f"{name!r} cannot name a {what}: it must be text")
    if len(name) > limits.MAX_NAME_LENGTH or not _NAME.fullmatch(name):
        raise InvalidInputError(
            f"{name!r} cannot name a {what}: use up to {limits.MAX_NAME_LENGTH} letters, digits "
            "and _.:- and start with a letter or digit"
        )
    return name


def check_seconds(what: str, seconds: SupportsFloat) -> float:
    """Return a finite time that is not negative."""
    try:
        if 0 <= (number := float(seconds)) < math.inf:
            return number
    except (TypeError, ValueError):
        pass
    raise InvalidInputError(f"{what} must be 0 s or more, not {seconds}")


def _round_path(round: SupportsIndex) -> str:
    try:
        return f"/rounds/{operator.index(round)}"
    except TypeError:
        raise InvalidInputError(f"the round must be an integer, not {round!r}") from None


def _parse_url(address: str) -> httpx.URL:
    try:
        url = httpx.URL(address)
        if url.scheme in ("http", "https") and is_reachable(url):
            return url
    except httpx.InvalidURL:
        pass
    raise InvalidInputError(f"the server {address!r} is not a URL like http://127.0.0.1:8000")


def _cause(error: BaseException) -> str:
    """Name the operating system's reason, which httpx wraps in several layers."""
    if isinstance(error, httpx.TimeoutException):
        return "no answer in time"
    reason, inner = str(error), error.__cause__
    while inner is not None:
        if isinstance(inner, ConnectionError) and inner.errno:
            # asyncio puts its own words in `strerror`, but only Windows knows Windows' numbers.
            return str(inner.strerror) if os.name == "nt" else os.strerror(inner.errno)
        reason, inner = str(inner) or reason, inner.__cause__ or inner.__context__
    return reason or "the connection broke"
