"""The dashboard and the OpenAPI page. Both load nothing but this server's own files."""

from pathlib import Path, PurePath

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

_FOLDER = Path(__file__).parents[1] / "dashboard"

# Stated here because some Windows registries call JavaScript plain text, which no browser runs.
_MEDIA_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
# `no-cache` means "ask first": after an upgrade, a browser never mixes old modules with new ones.
_HEADERS = {"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


class _Assets(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        if (media_type := _MEDIA_TYPES.get(PurePath(path).suffix)) is None:
            raise HTTPException(404)
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        if response.status_code == 200:
            response.headers["Content-Type"] = media_type
        return response


def _add_page(app: FastAPI, path: str, file: str, more_policy: str) -> None:
    content = (_FOLDER / file).read_bytes()
    headers = _HEADERS | {"Content-Security-Policy": f"{_POLICY}; {more_policy}"}

    async def page(_: Request) -> Response:
        return Response(content, headers=headers, media_type="text/html")

    app.add_route(path, page, include_in_schema=False)


def install(app: FastAPI) -> None:
    """Serve the pages and their files."""
    # With trusted types required and none allowed, the browser refuses to parse any text as HTML.
    no_markup = "require-trusted-types-for 'script'; trusted-types 'none'"
    _add_page(app, "/", "index.html", f"img-src 'self'; {no_markup}")
    _add_page(app, "/docs", "docs.html", "img-src 'self' data:")  # Swagger UI's CSS embeds icons
    app.mount("/assets/swagger", _Assets(packages=[("fastapi_swagger", "resources")]))
    app.mount("/assets", _Assets(directory=_FOLDER / "assets"))
