"""The one door through which `tbma_lab` reaches this package's private parts."""

from tbma_server._serve import PortInUseError, serve
from tbma_server._storage.backup import back_up
