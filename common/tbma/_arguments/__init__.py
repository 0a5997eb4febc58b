"""Checks of what users pass: numbers, arrays, settings and their own callables."""
