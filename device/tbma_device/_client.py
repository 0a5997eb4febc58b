"""The HTTP client."""

import asyncio
import itertools
import json
import os
import random
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import httpx

from tbma import errors, limits
from tbma.errors import InvalidInputError, TbmaError, UnavailableError
from tbma.quantizer import Quantizer
from tbma_device._notices import warn
from tbma_device._transport import transport_for

_RETRY_STATUSES = (502, 503, 504)
_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.05, 2.0
_CONNECT_S, _ANSWER_S = 3.0, 15.0
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def _descendants(kind: type[TbmaError]) -> Iterator[type[TbmaError]]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)


_ERRORS = {
    kind.code: kind for kind in _descendants(TbmaError) if kind.__module__ == errors.__name__
}


@dataclass(frozen=True)
class Seats:
    """What devices learn when they join."""

    slots: list[int]
    quantizer: Quantizer
    open_round: int
    idle_s: float | None
    """Seconds since a round last closed, if the open one has no report yet."""


class Client:
    """One connection to one network. Use it in `async with`, from one task at a time.

    `server` is a URL, or the URLs of several replicas with commas between them. `token` defaults
    to `TBMA_TOKEN`. A request that finds no working server is sent again, with jittered backoff,
    for `patience_s` seconds, or for ever. A refusal raises its class from `tbma.errors`.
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
        path = f"/v1/networks/{check_name('network', network)}"
        bases = [str(url).rstrip("/") + path for url in servers]
        self._bases = itertools.cycle(random.sample(bases, len(bases)))
        self._base = next(self._bases)
        headers = {"Content-Type": "application/json"}
        if token := os.environ.get("TBMA_TOKEN") if token is None else token:
            if not re.fullmatch(limits.TOKEN_PATTERN, token):
                raise InvalidInputError("the token must be ASCII without spaces")
            headers["Authorization"] = f"Bearer {token}"
        self._headers = httpx.Headers(headers)
        self._transport = transport_for(servers)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._transport.aclose()

    async def join(self, devices: Sequence[str]) -> Seats:
        """Join for one or more devices. Doing so again is harmless, and tells the open round."""
        if len(devices) == 1:
            answer = await self.request("PUT", f"/devices/{check_name('device', devices[0])}")
            slots = [answer["slot"]]
        else:
            answer = await self.request("POST", "/devices", {"devices": list(devices)})
            slots = answer["slots"]
        return Seats(
            slots, Quantizer(**answer["quantizer"]), answer["open_round"], answer["idle_s"]
        )

    async def report(
        self, round: int, reports: Sequence[Mapping[str, Any]], wait_s: float = 0
    ) -> dict[str, Any]:
        """Post reports, and return the round's summary: closed, or still open after `wait_s`."""
        body = reports[0] if len(reports) == 1 else reports
        summary: dict[str, Any] = await self.request(
            "POST", f"/rounds/{round}/symbols", body, wait_s=wait_s
        )
        return summary

    async def leave(self, devices: Sequence[str]) -> None:
        """Leave for one or more devices. Doing so again is harmless."""
        await self.request("POST", "/departures", {"devices": list(devices)})

    async def request(
        self, method: str, path: str = "", body: object = None, *, wait_s: float = 0
    ) -> Any:
        """Call any route below the network's URL, such as `GET /summary`, and return its JSON."""
        try:
            content = None if body is None else _encode(body).encode()
        except ValueError:
            raise InvalidInputError("NaN and infinity cannot be sent") from None
        query = f"?wait={wait_s:g}" if wait_s else ""
        timeouts = {"timeout": httpx.Timeout(_ANSWER_S + wait_s, connect=_CONNECT_S).as_dict()}
        delay, failing_since = _FIRST_DELAY_S, None
        while True:
            url = self._base + path
            request = httpx.Request(
                method, url + query, headers=self._headers, content=content, extensions=timeouts
            )
            try:
                response = await self._transport.handle_async_request(request)
                response.request = request
            except httpx.TransportError as error:
                cause = _cause(error)
            else:
                if response.status_code not in _RETRY_STATUSES:
                    return _decode(response)
                cause = str(_refusal(response))
            failing_since = failing_since or time.monotonic()
            failure = f"{method} {httpx.URL(url).copy_with(userinfo=b'')} failed: {cause}"
            if self.patience_s is not None and time.monotonic() - failing_since >= self.patience_s:
                raise UnavailableError(failure)
            warn("%s; trying again", failure)
            self._base = next(self._bases)
            await asyncio.sleep(delay * random.uniform(0.5, 1))
            delay = min(2 * delay, _LONGEST_DELAY_S)


def check_name(what: str, name: str) -> str:
    """Return a network's name or a device's id if the server would take it."""
    if len(name) > limits.MAX_NAME_LENGTH or not re.fullmatch(limits.NAME_PATTERN, name):
        raise InvalidInputError(
            f"{name!r} cannot name a {what}: use up to {limits.MAX_NAME_LENGTH} letters, digits "
            "and _.:- and start with a letter or digit"
        )
    return name


def _parse_url(address: str) -> httpx.URL:
    try:
        url = httpx.URL(address)
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16:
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
            return os.strerror(inner.errno)
        reason, inner = str(inner) or reason, inner.__cause__ or inner.__context__
    return reason or "the connection broke"


def _decode(response: httpx.Response) -> Any:
    if response.status_code == 204:
        return None
    if response.is_success and response.headers.get("content-type") == "application/json":
        return json.loads(response.content)
    raise _refusal(response)


def _refusal(response: httpx.Response) -> TbmaError:
    if response.headers.get("content-type") != "application/problem+json":
        return InvalidInputError(
            f"{response.url.host} answered {response.status_code}, and not as a TBMA server does"
        )
    problem = response.json()
    if problem.get("code") == errors.NotFoundError.code:
        return errors.NotFoundError(f"the server has no {response.url.path}; check its URL")
    extra = {"open_round": problem["open_round"]} if "open_round" in problem else {}
    return _ERRORS.get(problem.get("code"), TbmaError)(problem.get("detail", ""), **extra)
