import csv
import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from scipy import stats

from tbma.models import Round
from tbma.theory import error_probability
from tests.live import Network, read_until


def play(net, rounds, start=0):
    net.join("a")
    for round in range(start, start + rounds):
        net.report(round, a=round % 4).raise_for_status()


def test_creating_is_idempotent_and_the_seed_is_drawn_once(network):
    net = network()
    created = net.put(net.url)
    assert created.status_code == 201
    again = net.put(net.url, json={"devices": 10})
    assert (again.status_code, again.json()) == (200, created.json())
    assert isinstance(created.json()["settings"]["seed"], int)
    other = net.put(net.url, json={"bins": 4})
    assert (other.status_code, other.json()["code"]) == (409, "network_exists")
    assert "bins" in other.json()["detail"]
    assert net.name in [item["name"] for item in net.read(f"{net.server}/v1/networks")["items"]]


def test_a_deleted_network_leaves_nothing_to_its_namesake(network):
    net, neighbour = network(devices=1, bins=4), network(devices=1, bins=4)
    play(net, 2)
    play(neighbour, 2)
    assert net.delete(net.url).status_code == 204
    assert net.delete(net.url).json()["code"] == "unknown_network"
    assert net.put(net.url, json={"devices": 1}).json()["open_round"] == 0
    assert net.read("/rounds")["items"] == net.read("/devices")["items"] == []
    assert len(neighbour.read("/rounds")["items"]) == 2


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"snr": 3}', "snr: this key is not known"),
        ('{"snr_db": NaN}', "finite"),
        ('{"high": 1e999}', "finite"),
        ('{"low": 2}', "below high"),
        ('{"bins": 65537}', "65536"),
        ('{"devices": true}', "integer"),
        ('{"detector": "best"}', "sic, rounding, map"),
        ('{"functions": ["avg"]}', "unknown function 'avg'"),
        ('{"functions": ["\\ud800"]}', "JSON"),
        ('{"channel": {"frequency_offset": 0.1}}', "needs waveform mfsk"),
        pytest.param("[" * 100_000, "recursion", id="deep"),
    ],
)
def test_bad_settings_are_refused_by_name(network, body, cause):
    net = network()
    response = net.put(net.url, content=body)
    assert response.status_code == 422
    assert response.headers["content-type"] == "application/problem+json"
    assert cause in response.json()["detail"]
    assert net.get(net.url).status_code == 404


@pytest.mark.parametrize(
    ("report", "status", "cause"),
    [
        ('"device": "b", "symbol": [0, 1, 1, 0]', 422, "one-hot"),
        ('"device": "b", "symbol": [0, 0, 0, 0]', 422, "one-hot"),
        ('"device": "b", "symbol": [0, 0.5, 0.5, 0]', 422, "one-hot"),
        ('"device": "b", "symbol": [0, 2, 0, 0]', 422, "one-hot"),
        ('"device": "b", "symbol": [-1, 1, 1, 0]', 422, "one-hot"),
        ('"device": "b", "symbol": [0, NaN, 0, 1]', 422, "finite"),
        ('"device": "b", "symbol": [0, 1, 0]', 422, "length 3"),
        ('"device": "b", "index": 4', 422, "0 to 3"),
        ('"device": "a", "index": 9', 422, "'a' is too high"),
        ('"device": "b", "index": -1', 422, "index"),
        ('"device": "b", "index": 1, "reading": NaN', 422, "finite"),
        ('"device": "b", "index": 1, "silent": true', 422, "exactly one"),
        ('"device": "b", "silent": false', 422, "exactly one"),
        ('"device": "b", "silent": true, "reading": 1', 422, "silent"),
        ('"device": "z", "index": 1', 404, "'z' is not a member"),
        ('"device": "a", "index": 2', 409, "different report"),
    ],
)
def test_one_bad_report_refuses_its_whole_request(network, report, status, cause):
    net = network(devices=2, bins=4)
    net.join("a", "b")
    response = net.post("/rounds/0/symbols", content=f'[{{"device":"a","index":0}},{{{report}}}]')
    assert response.status_code == status
    assert cause in response.json()["detail"]
    assert net.read("/rounds/0")["reported"] == 0


def test_a_change_applies_from_the_first_round_without_a_report(network):
    net = network(devices=2, bins=4, snr_db=1, channel={"phase_error_deg": 5})
    net.join("a", "b")
    net.patch(net.url, json={"snr_db": 2})
    net.report(0, a=0)
    changed = net.patch(net.url, json={"snr_db": None, "channel": {"waveform": "mfsk"}}).json()
    assert changed["settings"]["channel"]["phase_error_deg"] == 5
    assert net.report(0, b=0).json()["snr_db"] == 2
    assert net.report(1, a=0, b=0).json()["noise_std"] == 0
    net.patch(net.url, json={"channel": {"frequency_offset": 0.1}}).raise_for_status()
    for refused in ({"bins": 8}, {"channel": {"waveform": "vector"}}):
        assert net.patch(net.url, json=refused).status_code == 422


def test_any_function_of_a_closed_round(network):
    net = network(devices=3, bins=4, snr_db=None)
    net.join(*"abc")
    assert net.get("/rounds/latest").json()["code"] == "unknown_round"
    net.report(0, a=0, b=1, c=3)
    Round.model_validate(net.read("/rounds/latest"))
    assert net.read("/rounds/latest/functions/quantile:0.75") == {
        "function": "quantile:0.75",
        "value": np.quantile([-0.75, -0.25, 0.75], 0.75),
    }
    assert net.read("/rounds/0/functions/geometric_mean")["value"] is None
    assert net.get("/rounds/0/functions/avg").status_code == 422
    assert net.get("/rounds/1/functions/mean").status_code == 404


def test_paging(network):
    net = network(devices=1, bins=4)
    play(net, 4)
    net.join("c", "B", "b")
    for path, key, everything in (
        ("/rounds", "round", [0, 1, 2, 3]),
        ("/devices", "device", "Babc"),
    ):
        first = net.read(path, limit=2)
        second = net.read(path, limit=2, after=first["next_after"])
        assert [item[key] for item in first["items"] + second["items"]] == list(everything)
        assert second["next_after"] is None
        assert net.get(path, params={"limit": 1001}).status_code == 422


@pytest.mark.slow
def test_the_export_has_every_function_that_was_used(network):
    net = network(devices=1, bins=4, snr_db=None, functions=["mean"])
    play(net, 260)
    net.patch(net.url, json={"functions": ["max"]})
    play(net, 2, start=260)
    rows = list(csv.DictReader(net.get("/rounds.csv").text.splitlines()))
    assert [int(row["round"]) for row in rows] == list(range(262))
    assert [rows[0][key] for key in ("mean", "mean_true", "max")] == ["-0.75", "-0.75", ""]
    assert [rows[-1][key] for key in ("mean", "max", "correct")] == ["", "-0.25", "true"]


def test_the_summary_agrees_with_the_rounds_and_with_theory(network):
    net = network(devices=2, bins=4, snr_db=3, seed=1, functions=["mean"])
    net.join("a", "b")
    rounds = [net.report(round, a=0, b=round % 2).json() for round in range(200)]
    net.patch(net.url, json={"channel": {"fading": "rayleigh", "fading_threshold": 0.8}})
    faded = [net.report(round, a=0, b=3).json() for round in range(200, 220)]
    ideal, impaired = net.read("/summary")["items"]
    errors = sum(not r["truth"]["correct"] for r in rounds)
    assert (ideal["rounds"], ideal["errors"]) == (200, errors)
    assert ideal["error_rate_interval"] == pytest.approx(
        stats.binomtest(errors, 200).proportion_ci()
    )
    expected = np.mean([error_probability(2, 4, 3, occupied) for occupied in (1, 2)])
    assert ideal["error_rate_theory"] == pytest.approx(expected)
    assert stats.binomtest(errors, 200, expected).pvalue > 0.001
    squares = [(r["results"]["mean"] - r["truth"]["results"]["mean"]) ** 2 for r in rounds]
    assert ideal["mse"]["mean"] == pytest.approx(np.mean(squares))
    assert (impaired["error_rate_theory"], impaired["mse_theory"]) == (None, {})
    assert {(r["transmitters"], r["faded"]) for r in faded} == {(0, 2), (1, 1), (2, 0)}
    assert {r["truth"]["results"]["mean"] for r in faded} == {0}


def test_events_resume_and_end_with_their_network(network):
    net = network(devices=1, bins=4)
    play(net, 8)
    with (
        net.stream("GET", "/events", headers={"Last-Event-ID": "1"}) as resumed,
        net.stream("GET", "/events") as fresh,
    ):
        play(net, 1, start=8)
        for stream, rounds in ((resumed, range(2, 9)), (fresh, [8])):
            assert stream.headers["content-type"].startswith("text/event-stream")
            stream.lines = stream.iter_lines()
            for round in rounds:
                assert read_until(stream.lines, r"^id: (\d+)")[1] == str(round)
                assert json.loads(read_until(stream.lines, "^data: (.*)")[1])["round"] == round
        net.delete(net.url)
        assert not any(line.startswith("id:") for line in fresh.lines)
    assert net.get("/events").status_code == 404


def test_deleting_a_busy_network_is_no_outage(network):
    def report_until_refused(net):
        with Network(net.server, net.name) as own:
            answers = (own.report(round, a=0) for round in itertools.count())
            return next(answer for answer in answers if answer.is_error).json()["code"]

    with ThreadPoolExecutor() as pool:
        for _ in range(8):
            net = network(devices=1)
            net.join("a")
            refusal = pool.submit(report_until_refused, net)
            net.closed(2)
            net.delete(net.url)
            assert refusal.result() in ("unknown_network", "unknown_round")


def test_keep_rounds(network):
    net = network(devices=1, bins=4)
    play(net, 6)
    assert len(net.read("/rounds")["items"]) == 6
    net.patch(net.url, json={"keep_rounds": 2})
    play(net, 1, start=6)
    assert [item["round"] for item in net.read("/rounds")["items"]] == [5, 6]
    assert "no longer kept" in net.get("/rounds/4").json()["detail"]
    assert net.report(4, a=0).json()["code"] == "round_closed"
    assert net.read("/summary")["items"][0]["rounds"] == 7


def test_metrics_count_what_happened(network):
    net = network(devices=2, bins=4, deadline_s=0.01)

    def scrape():
        families = text_string_to_metric_families(net.get(f"{net.server}/metrics").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    before = scrape()
    net.join("a", "b")
    net.report(0, a=0, b=0)
    net.report(1, a=0, wait=30)
    net.report(1, a=0)
    net.report(1, b=0)
    after = scrape()
    expected = {
        ("tbma_reports_total",): 3,
        ("tbma_late_reports_total",): 1,
        ("tbma_rounds_total", "complete"): 1,
        ("tbma_rounds_total", "deadline"): 1,
        ("tbma_round_close_seconds_count",): 2,
    }
    assert {key: after[key] - before[key] for key in expected} == expected
    assert after["tbma_active_members", net.name] == 2


def test_a_trailing_slash_changes_nothing_unless_it_is_escaped(network):
    net = network(devices=1)
    assert net.get("").json() == net.read()
    assert net.put("/devices/a/").json()["slot"] == 0
    assert net.post("/rounds/0/symbols/", json={"device": "a", "index": 1}).status_code == 200
    assert net.delete(f"{net.url}%2F").status_code == 404
    assert net.delete("").status_code == 204


@pytest.mark.slow
def test_a_quiet_stream_outlasts_the_default_timeout_of_httpx(network):
    net = network(devices=1)
    with httpx.stream("GET", f"{net.url}/events", trust_env=False) as stream:
        lines = filter(None, stream.iter_lines())
        assert [next(lines), next(lines)] == [": connected", ": waiting"]
        net.join("a")
        net.report(0, a=0)
        assert "id: 0" in lines
