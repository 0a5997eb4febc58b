"""The one door through which `tbma_lab` reaches this package's private parts."""

from tbma_device._batches import Batches
from tbma_device._blocking import run_to_end
from tbma_device._fleet import Fleet
from tbma_device._ids import default_id, device_ids
from tbma_device._lines import Lines
from tbma_device._run import run_fleet
from tbma_device._sources import Source, Synthetic, Table
from tbma_device._unreliable import Unreliability
