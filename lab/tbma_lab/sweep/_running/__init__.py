"""Measuring all points: here, in workers or on a cluster, and keeping the results."""
