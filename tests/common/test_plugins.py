import functools

import numpy as np
import pytest
from scipy import stats

from tbma import plugins
from tbma.detectors import DETECTORS
from tbma.errors import InvalidInputError, PluginError
from tbma.functions import of_histogram, of_readings
from tbma.models import Network
from tbma.settings import Settings, SettingsChange

pytestmark = pytest.mark.usefixtures("unplugged")


def test_a_callable_sees_each_value_as_often_as_it_was_counted():
    generator, values = np.random.default_rng(1), np.linspace(0, 1, 6)
    counts = generator.integers(0, 3, (4, 5, 6))
    counts[0, 0] = 0
    given = {"batched": stats.iqr, "single": lambda readings: stats.iqr(readings), "top": max}
    found = of_histogram(given, values, counts)
    for place in list(np.ndindex(4, 5))[1:]:
        readings = np.repeat(values, counts[place])
        assert found["batched"][place] == found["single"][place] == stats.iqr(readings)
        assert found["top"][place] == readings.max()
    assert np.isnan(found["batched"][0, 0])
    assert of_readings([np.ptp, functools.partial(np.quantile, q=1)], [3, np.nan, 1]) == {
        "ptp": 2,
        "quantile": 3,
    }


def test_a_plugged_name_is_a_name_like_any_other():
    @plugins.function
    def spread(readings):
        return max(readings) - min(readings)

    @plugins.detector(name="linear")
    def _(received, devices, noise_std):
        received += 1  # a copy
        return received - 1

    settings = Settings.checked(detector="linear", functions=["spread"])
    assert of_readings(settings.functions, [4, 1, 2])["spread"] == spread([1, 2, 4]) == 3
    received = np.array([0.5, -0.25])
    assert DETECTORS["linear"].detect(received, 1, 0.1, None)[0].tolist() == [0.5, -0.25]
    assert received.tolist() == [0.5, -0.25]
    schema = Settings.model_json_schema()["properties"]
    assert "linear" in schema["detector"]["enum"]
    assert "spread" in schema["functions"]["examples"][0]

    plugins.function(np.min, name="spread")
    assert of_readings("spread", [4, 1, 2])["spread"] == 1
    for name in ("linear", "spread", "sic"):
        plugins.remove(name)
    with pytest.raises(InvalidInputError, match="unknown detector 'linear'; choose from sic"):
        Settings.checked(detector="linear")
    assert settings.changed(SettingsChange(detector="sic")).functions == ["spread"]
    members = dict.fromkeys(("joined", "active", "absent", "silent"), 0)
    served = {"name": "n", "members": members, "open_round": 0, "oldest_round": 0}
    served |= {"state": "waiting", "status": "", "created_at": 0}
    assert Network(**served, settings=settings.model_dump()).settings == settings


@pytest.mark.parametrize(
    ("plug", "name", "cause"),
    [
        (plugins.detector, "sic", "built in"),
        (plugins.detector, "bayes", "built in"),
        (plugins.function, "mean", "built in"),
        (plugins.function, "quantile", "built in"),
        (plugins.function, "quantile:0.9", "cannot name"),
        (plugins.function, "=A1", "cannot name"),
        (plugins.function, None, "<lambda>"),
        (plugins.function, "mean_true", "clash"),
    ],
)
def test_names_that_are_refused(plug, name, cause):
    with pytest.raises(InvalidInputError, match=cause):
        plug(lambda *_: 0, name=name)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (lambda readings: 1 // 0, "raised ZeroDivisionError"),
        (lambda readings: None, "returned None"),
        (lambda readings: "3", "not real numbers"),
        (lambda readings: readings, r"shape \(2,\), and not one number"),
        (lambda readings, axis: 0.0, r"shape \(\), and not the shape \(1,\)"),
    ],
)
def test_a_function_is_blamed_by_name(code, cause):
    with pytest.raises(PluginError, match=f"function 'mine' .*{cause}"):
        of_readings({"mine": code}, [1, 2])


def test_two_callables_cannot_share_a_name():
    with pytest.raises(InvalidInputError, match="two functions are called 'mean'"):
        of_readings(["mean", np.mean], [1])


def test_a_decorator_takes_its_name_by_keyword():
    plugins.function(name="second")(lambda readings: sorted(readings)[1])
    assert of_readings("second", [4, 1, 2]) == {"second": 2}
    with pytest.raises(InvalidInputError, match=r"plugins.function\(name='mean'\)"):
        plugins.function("mean")
