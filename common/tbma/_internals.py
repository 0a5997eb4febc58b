"""The one door through which the server and the lab reach the library's private parts."""

from tbma._arguments.arrays import as_generator
from tbma._arguments.scalars import shown
from tbma._arguments.user_code import (
    as_plugin_error,
    by_name,
    draw_gains,
    gains_warning,
    mixes_rounds,
    name_of,
    returned,
    spending_warning,
)
from tbma._arguments.validation import describe, explained
from tbma.aggregation._model import STATISTICS, ModelRound, difference
from tbma.aggregation._options import Options
from tbma.channel._beam import search_work
from tbma.channel._effects import NO_STRESS, Stress, gaussian_noise, rearranged, std_of
from tbma.channel._fading import Spending
from tbma.channel._paths import blocking_chance, fade_depths, shares_draws
from tbma.channel._policies import as_part, mixing_warning
from tbma.channel._rounds import Air, transmit_rounds
from tbma.channel._settings import (
    CODE_FIELDS,
    OwnChannel,
    as_any_channel,
    as_channel,
    own_parts,
)
from tbma.channel._superposition import real_dimensions
from tbma.channel._symbols import transmit_symbols
from tbma.detectors._in_turn import detect_in_turn
from tbma.detectors._posterior import Belief, Estimate, fits_table
from tbma.detectors._table import DETECTOR_TABLE, Receiver, as_detector, as_detectors
from tbma.functions._table import (
    FUNCTION_TABLE,
    Functions,
    as_function,
    as_functions,
    get_function,
    on_histogram,
    on_readings,
)
from tbma.schemes._link import Link
from tbma.schemes._setup import Readings
from tbma.schemes._table import SCHEME_TABLE, Scheme, as_schemes
from tbma.schemes._transmitter import Energy
