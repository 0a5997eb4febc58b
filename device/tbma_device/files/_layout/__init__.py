"""Cells to a table: its names, its rows and its totals."""
