"""What the environment says about the way to a server: proxies and certificate authorities."""

import contextlib
import functools
import importlib.util
import ipaddress
import os
import re
import ssl
import urllib.request

import httpx

from tbma.errors import InvalidInputError

_NEVER_PROXIED = "localhost,127.0.0.0/8,::1"
_HOST = re.compile(rb"[\w.-]+|.*:.*")  # httpx checks IPv6 addresses, but only escapes other hosts


def proxy_for(server: httpx.URL) -> httpx.Proxy | None:
    """Return the proxy that leads to a server. Settings that do not concern it cannot fail.

    httpx would parse them all, and stumbles over some that curl and Go take.
    """
    proxies = urllib.request.getproxies()
    kind = server.scheme if proxies.get(server.scheme) else "all"
    exempt = f"{_NEVER_PROXIED},{proxies.get('no', '')}".replace(",", " ").split()
    if not (address := proxies.get(kind)) or any(_covers(entry, server) for entry in exempt):
        return None
    # Without variables, the proxy is from the settings of Windows or macOS, as are the exceptions.
    if not urllib.request.getproxies_environment() and urllib.request.proxy_bypass(server.host):
        return None
    way_out = f"or add {server.host} to NO_PROXY"
    try:
        url = httpx.URL(address if "://" in address else f"http://{address}")
        proxy = httpx.Proxy(url) if is_reachable(url) else None
    except (ValueError, httpx.InvalidURL):
        proxy = None
    if proxy is None:  # the address is not shown, because it may hold a password
        raise InvalidInputError(
            f"{kind.upper()}_PROXY is not an http, https or socks5 URL like http://proxy:3128; "
            f"correct it, {way_out}"
        )
    if url.scheme == "https":
        proxy.ssl_context = tls_context()
    elif url.scheme != "http" and not importlib.util.find_spec("socksio"):
        raise InvalidInputError(
            f"{kind.upper()}_PROXY names a SOCKS proxy; pip install 'httpx[socks]', {way_out}"
        )
    return proxy


def is_reachable(url: httpx.URL) -> bool:
    """Tell whether a URL has a host and a port that a socket would take."""
    try:
        host = url.raw_host.decode().encode("idna")
    except UnicodeError:
        return False
    return _HOST.fullmatch(host) is not None and 0 <= (url.port or 0) < 2**16


def _covers(entry: str, server: httpx.URL) -> bool:
    """Tell whether an entry of NO_PROXY (a domain, an address or a block) names a server."""
    scheme, _, entry = entry.lower().rpartition("://")
    if scheme not in ("", "all", server.scheme):
        return False
    host, _, port = entry.rpartition(":")
    if port.isdecimal() and (":" not in host or host.endswith("]")):
        if int(port) != (server.port or (443 if server.scheme == "https" else 80)):
            return False
        entry = host
    with contextlib.suppress(ValueError):
        block = ipaddress.ip_network(entry.replace("[", "").replace("]", ""), strict=False)
        return ipaddress.ip_address(server.host) in block
    return entry == "*" or f".{server.host}".endswith(f".{entry.lstrip('*.')}")


def tls_context() -> ssl.SSLContext:
    """Return what verifies servers: the authorities of SSL_CERT_FILE, or the usual ones."""
    return _load(os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"))


@functools.cache  # loading certificates is slow
def _load(file: str | None, _folder: str | None) -> ssl.SSLContext:
    try:
        return httpx.create_ssl_context()
    except OSError as error:
        if not file:
            raise InvalidInputError(f"TLS cannot be set up: {error}") from None
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InvalidInputError(
            f"SSL_CERT_FILE is {file!r}: {cause}; name your authority's PEM file, or unset it"
        ) from None
