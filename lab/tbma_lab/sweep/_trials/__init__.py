"""Measuring one point: its trials, what they may have missed, and what theory says."""
