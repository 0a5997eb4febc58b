"""The TBMA server. `tbma serve` runs it; these run it from Python."""

from tbma_server._app import create_app
from tbma_server._http.access import Tokens
from tbma_server._serve import running

__all__ = ["running", "create_app", "Tokens"]
