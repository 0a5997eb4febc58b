"""The dashboard and the OpenAPI page."""

from fastapi import FastAPI


def install(app: FastAPI) -> None:
    """Serve the pages and their files."""
