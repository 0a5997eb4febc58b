"""The order of a live network's devices."""

import numpy as np
import pytest

from tbma import plugins

pytestmark = pytest.mark.usefixtures("unplugged")


def test_the_truth_goes_by_the_ids_and_not_by_joining_or_arrival(network, caplog):
    plugins.function(lambda readings: np.polyval(readings, 10), name="digits")
    net = network(devices=4, bins=5, low=-0.5, high=4.5, snr_db=None, functions=["digits"])
    net.join("d10", "z", "d2", "7")
    closed = net.report(0, **{"z": 2, "d2": 1, "d10": 4, "7": 3}).json()
    assert closed["truth"]["results"] == {"digits": 3142}
    assert closed["results"] == {"digits": 1234}
    assert caplog.text.count("function 'digits' depends on the order") == 1
