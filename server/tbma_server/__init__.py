"""The TBMA server."""
