"""The parts of the OpenAPI document that FastAPI cannot read off the routes' signatures."""

from types import GenericAlias
from typing import Any

from fastapi import FastAPI
from pydantic import TypeAdapter

from tbma.detectors import DETECTORS
from tbma.functions import function_names
from tbma.models import Devices, Problem, Report, RoundBatch
from tbma.settings import Settings, SettingsChange
from tbma_server._http.problems import MEDIA_TYPE

_REFERENCE = "#/components/schemas/{model}"
_MODELS = (Problem, Report, Devices, RoundBatch, Settings, SettingsChange)
_MEANINGS = {
    401: "`unauthorized`: the token is missing or wrong.",
    403: "`forbidden`: the token, Host or Origin may not do this.",
    404: "`unknown_network`, `unknown_device` or `unknown_round`.",
    409: "`network_exists`; or `round_closed`, `round_not_open`, `conflicting_report`, "
    "`network_recreated` or `conflict`, with `open_round`.",
    413: "`too_large`: too many bytes or reports.",
    422: "`invalid_input`, `limit_exceeded` or `plugin_failed`. Nothing was changed.",
    503: "`unavailable`: the database cannot be used, or the server is full. Try again.",
}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Return the `responses` of a route that can fail with these statuses."""
    content = {MEDIA_TYPE: {"schema": {"$ref": _REFERENCE.format(model="Problem")}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def takes(kind: Any, required: bool = True, **examples: Any) -> dict[str, Any]:
    """Return the `openapi_extra` of a route that parses its own body."""
    schema = TypeAdapter(kind).json_schema(ref_template=_REFERENCE)
    schema.pop("$defs", None)
    if kind in _MODELS:  # by reference, since plug-ins may come after the routes
        schema = {"$ref": _REFERENCE.format(model=kind.__name__)}
    media: dict[str, Any] = {"schema": schema}
    if examples:
        media["examples"] = {name: {"value": value} for name, value in examples.items()}
    return {"requestBody": {"required": required, "content": {"application/json": media}}}


def complete(app: FastAPI) -> None:
    """Add the schemas that `problems` and `takes` refer to, and the bearer token."""
    generate = app.openapi
    listed: list[str] = []

    def openapi() -> dict[str, Any]:
        if (names := [*DETECTORS, "", *function_names()]) != listed:
            app.openapi_schema, listed[:] = None, names
            document = generate()
            together: Any = GenericAlias(tuple, _MODELS)
            parsed = TypeAdapter[Any](together)
            components = document["components"]
            components["schemas"] |= parsed.json_schema(ref_template=_REFERENCE)["$defs"]
            components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
            document["security"] = [{"token": []}, {}]
        return generate()

    app.openapi = openapi  # type: ignore[method-assign]
