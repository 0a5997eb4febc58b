import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tbma.errors import InvalidInputError
from tbma.histograms import centres, quantize
from tbma.quantizer import Quantizer

quantizers = st.builds(Quantizer, st.integers(2, 300), st.floats(-50, 0), st.floats(0.1, 50))


@given(quantizers, st.floats(allow_nan=False))
def test_a_reading_takes_the_nearest_centre(quantizer, reading):
    index = quantizer.index(reading)
    inside = min(max(reading, quantizer.low), quantizer.high)
    assert abs(quantizer.centre(index) - inside) <= quantizer.step / 2 + 1e-12
    assert quantizer.clips(reading) == (inside != reading)
    assert quantizer.symbol(reading) == [int(n == index) for n in range(quantizer.bins)]
    assert quantize(quantizer, [reading]).tolist() == [index]
    assert centres(quantizer)[index] == quantizer.centre(index)


def test_nan_is_never_a_bin():
    with pytest.raises(InvalidInputError, match="NaN"):
        Quantizer(4, 0, 1).index(math.nan)


@pytest.mark.parametrize(
    "arguments",
    [(1, 0, 1), (65_537, 0, 1), (4, 1, 1), (4, math.nan, 1), (4, -1e308, 1e308), (4, 0, 5e-324)],
)
def test_impossible_quantizers_are_refused(arguments):
    with pytest.raises(InvalidInputError):
        Quantizer(*arguments)


def test_whole_numbers_are_clipped_like_floats():
    assert Quantizer(4, 0, 2).clips([-1, 0, 2, 3]) == [True, False, False, True]
    assert Quantizer(4, 0, 2).clips(3) is True
