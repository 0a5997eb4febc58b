"""Monte Carlo sweeps, on the channel, detector and function code that the server runs."""

from tbma_lab.sweep._api import sweep
from tbma_lab.sweep._figures.plot import plot
from tbma_lab.sweep._rows import Row

__all__ = ["sweep", "Row", "plot"]
