"""Who may do what: bearer tokens, or without them, no foreign web page."""

import hmac
import ipaddress
import re
import socket
from collections.abc import Iterable

from pydantic import SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict
from starlette.types import ASGIApp, Receive, Scope, Send

from tbma.errors import ForbiddenError, InvalidInputError, TbmaError, UnauthorizedError
from tbma.limits import TOKEN_PATTERN
from tbma_server._http.problems import problem

# Anything that is not listed here needs a token, so a new route is closed until it is opened.
_PUBLIC = re.compile(r"/|/healthz|/docs|/openapi\.json|/assets/.*")
_DEVICE = re.compile(r"/v1/networks/[^/]+/(rounds/[^/]+/symbols|devices(/[^/]+)?|departures)")
_FOLLOWING = re.compile(r"/v1/networks/[^/]+/rounds/[^/]+/state")
_SLASHED = re.compile(r"(/v1/.*|/healthz|/metrics|/openapi\.json)/")
_HOST = re.compile(r"(?:\[(?P<six>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(:\d*)?", re.ASCII)
_SECURE_ORIGIN = re.compile(rb"https://.*|http://(localhost|127\.[\d.]+|\[::1\])(:\d+)?")
"""Where browsers send Sec-Fetch-Site."""
_FOREIGN = "a page of another origin may not use this server"


class Tokens(BaseSettings):
    """The tokens of the three roles. Those not given come from `TBMA_ADMIN_TOKEN` and the like.

    Attributes:
        admin_token: May do everything.
        device_token: May join, report, leave, and see whether a round has closed.
        read_token: May read.
    """

    model_config = SettingsConfigDict(env_prefix="TBMA_", env_ignore_empty=True, frozen=True)

    admin_token: SecretStr | None = None
    device_token: SecretStr | None = None
    read_token: SecretStr | None = None


def secrets_by_role(tokens: Tokens) -> dict[str, bytes]:
    """Return the tokens that are set."""
    found = {}
    for field, secret in tokens:
        if secret is not None:
            if not re.fullmatch(TOKEN_PATTERN, text := secret.get_secret_value()):
                raise InvalidInputError(f"TBMA_{field.upper()} must be ASCII without spaces")
            found[field.removesuffix("_token")] = text.encode()
    return found


def route_path(scope: Scope) -> str:
    """Return the path as the routes see it: without the prefix under which the app is served."""
    path: str = scope["path"]
    root = scope.get("root_path", "")
    return path.removeprefix(root) if path.startswith(f"{root}/") else path


class Access:
    """Middleware that refuses a request before its body is read."""

    def __init__(self, app: ASGIApp, secrets: dict[str, bytes], hosts: Iterable[str]) -> None:
        self._app, self._secrets = app, secrets
        self._hosts = {"localhost", socket.gethostname().lower(), *map(str.lower, hosts)}
        self._last_host: bytes | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http":
            # httpx adds a slash to its `base_url`. It goes here, so that the rules and the routes
            # see the same path. An escaped slash is part of a name, and is refused as such.
            has_slash = (scope.get("raw_path") or b"/").endswith(b"/")
            if has_slash and _SLASHED.fullmatch(route_path(scope)):
                scope["path"] = scope["path"].removesuffix("/")
            try:
                check = self._check_token if self._secrets else self._check_site
                check(scope, dict(scope["headers"]))
            except TbmaError as error:
                app = problem(error)
        await app(scope, receive, send)

    def _check_token(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        path = route_path(scope)
        if scope["method"] in ("GET", "HEAD"):
            if _PUBLIC.fullmatch(path):
                return
            needed = ["read", "device"] if _FOLLOWING.fullmatch(path) else ["read"]
        else:
            needed = ["device" if _DEVICE.fullmatch(path) else "admin"]
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        roles = {
            role
            for role, secret in self._secrets.items()
            if hmac.compare_digest(token.strip(), secret)
        }
        if scheme.lower() != b"bearer" or not roles:
            raise UnauthorizedError(
                "the token is missing or wrong; send 'Authorization: Bearer TOKEN', "
                "or set TBMA_TOKEN for the tbma command"
            )
        if roles.isdisjoint(("admin", *needed)):
            raise ForbiddenError(f"this request needs the {needed[0]} token")

    def _check_site(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        # A foreign page can point a name of its own at this machine (DNS rebinding). Then only
        # the Host header gives it away.
        host = headers.get(b"host", b"localhost").lower()
        if host != self._last_host:
            if not self._is_ours(host.decode("latin-1")):
                raise ForbiddenError(
                    "the Host header does not name this server; "
                    "start it with --allow-host NAME, or set tokens"
                )
            self._last_host = host
        origin, site = headers.get(b"origin", b"").lower(), headers.get(b"sec-fetch-site")
        # A browser sends no Origin for an image, a script or a link. Only links are welcome.
        if site in (b"cross-site", b"same-site") and headers.get(b"sec-fetch-dest") != b"document":
            raise ForbiddenError(_FOREIGN)
        if b"origin" in headers and origin not in (b"http://" + host, b"https://" + host):
            if scope["method"] == "GET" and route_path(scope).startswith("/assets/"):
                return  # a page's own modules come with an Origin, and hold nothing private
            # Our own page, if a proxy has rewritten Host. Now only Origin can show a rebound name.
            if not _is_same_origin(scope["method"], origin, headers):
                raise ForbiddenError(_FOREIGN)
            if not self._is_ours(origin.partition(b"://")[2].decode("latin-1")):
                raise ForbiddenError(
                    f"{_FOREIGN}; if that is its name at a proxy, start it with --allow-host NAME"
                )

    def _is_ours(self, host: str) -> bool:
        if (match := _HOST.fullmatch(host)) is None:
            return False
        name = match["six"] or match["name"]
        try:
            ipaddress.ip_address(name)
        except ValueError:
            # Public DNS has no names without a dot; a lab's machines and Compose's services do.
            return name in self._hosts or "." not in name
        return True


def _is_same_origin(method: str, origin: bytes, headers: dict[bytes, bytes]) -> bool:
    """Tell whether the browser sent this request to the very address that its page came from."""
    if b"sec-fetch-site" in headers or _SECURE_ORIGIN.fullmatch(origin):
        return headers.get(b"sec-fetch-site") == b"same-origin"
    # Over plain HTTP browsers do not say. But they send these to another origin only after a CORS
    # preflight, which this server never grants.
    posts_json = method == "POST" and headers.get(b"content-type") == b"application/json"
    return origin.startswith(b"http://") and (posts_json or method in ("PUT", "PATCH", "DELETE"))
