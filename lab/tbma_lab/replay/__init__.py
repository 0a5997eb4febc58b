"""Readings through a real server."""

from tbma_lab.replay._api import replay

__all__ = ["replay"]
