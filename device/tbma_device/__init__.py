"""TBMA devices."""
