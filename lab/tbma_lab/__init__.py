"""Experiments with TBMA, and the `tbma` command."""
