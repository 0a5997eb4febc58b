"""The `tbma` command."""

from tbma_lab._cli.app import main

__all__ = ["main"]
