"""Monte Carlo sweeps, on the channel, detector and function code that the server runs."""

from tbma_lab.sweep._api import plot, sweep
from tbma_lab.sweep._rows import Row

__all__ = ["Row", "plot", "sweep"]
