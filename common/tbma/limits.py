"""The limits of the public contract, which server and clients both respect."""

MAX_BINS = 65_536
MAX_DEVICES = 1_000_000
"""Members of one network, absent ones included."""
MAX_BATCH = 10_000
"""Reports, or device ids, in one request."""
MAX_BODY_BYTES = 16 * 2**20
MAX_ROUNDS = 2_000
MAX_ROUND_REPORTS = 100_000
MAX_ROUND_BINS = 2**19
"""Whole rounds in one request: their number, and that times the devices and times the bins."""
MAX_MEMORY_BYTES = 16 * 2**20
"""What a plugged detector may remember of a live network."""
MAX_PAGE = 1_000
MAX_WAIT_S = 60
MAX_FUNCTIONS = 32
MAX_NAME_LENGTH = 64
NAME_PATTERN = r"^[A-Za-z0-9_][A-Za-z0-9_.:-]*$"
"""Network names and device ids. They are safe in a URL, a header and a file name."""
TOKEN_PATTERN = r"[!-~]+"
"""A whole token: ASCII without spaces, which a header carries unchanged."""
MIN_SNR_DB = -100.0
MAX_SNR_DB = 200.0
MAX_ANTENNAS = 1_024
MAX_PATHS = 2**20
"""Devices times antennas, where devices know their channels."""
MAX_TABLE_DEVICES = 10_000
MAX_TABLE_CELLS = 2**22
"""For `bayes`, and `ml` without coherence: the most devices, and the most devices times bins."""
MAX_SIGNAL_CELLS = 2**24
"""Devices times the length of their signals, for a scheme or a channel of the user's."""
MAX_NETWORKS = 1_000
MAX_STREAMS = 200
"""Open event streams and exports on one server."""
MAX_WAITERS = 20_000
"""Requests that one server holds for `wait`."""
MAX_COMPUTATIONS = 200
"""Requests for whole rounds, or for a closed round's function, that one server works on."""

__all__ = [name for name in dir() if name.isupper()]
