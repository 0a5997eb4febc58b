"""Who took part in a round."""

import pytest

from tbma_server._storage import history
from tests.server.participants import listed, on_air_by_bin

FADING = {"fading": "rayleigh", "fading_threshold": 0.8}


def test_one_member_is_as_in_the_list(network):
    net = network(devices=3)
    net.join("a", "b", "c")
    net.post("/rounds/0/symbols", json={"device": "b", "silent": True})
    net.report(0, a=1, c=2)
    assert net.read("/devices/b") == {"device": "b", "slot": 1, "state": "active", "silent": True}
    assert [net.read(f"/devices/{it}") for it in "abc"] == net.read("/devices")["items"]
    net.delete("/devices/c")
    for stranger in "cd":
        assert net.get(f"/devices/{stranger}").json()["code"] == "unknown_device"


def test_the_open_round_lists_the_reported_and_the_awaited(network):
    net = network(devices=5)
    net.join("absent", "gone", "late", "left", "prompt")
    for round in range(3):
        net.report(round, gone=0, late=0, left=0, prompt=0)
        net.post(f"/rounds/{round}/close").raise_for_status()
    net.report(3, left=1, prompt=2)
    net.post("/departures", json={"devices": ["gone", "left"]})
    assert listed(net, 3, limit=1) == {"late": "awaited", "left": "reported", "prompt": "reported"}
    assert net.read("/rounds/3")["expected"] == 3
    net.post("/rounds/3/close")
    assert net.read("/rounds/latest/devices") == {
        "items": [{"device": "left", "part": "sent"}, {"device": "prompt", "part": "sent"}],
        "next_after": None,
    }


def test_a_page_of_the_open_round_is_full_behind_many_who_left(network):
    net, gone = network(devices=1), [f"d{n}" for n in range(2100)]
    net.join("a", "y", "z", *gone)
    net.post("/departures", json={"devices": gone})
    page = net.read("/rounds/0/devices", limit=2)
    assert ([it["device"] for it in page["items"]], page["next_after"]) == (["a", "y"], "y")


@pytest.mark.parametrize(
    "channel", [FADING, FADING | {"waveform": "mfsk", "frequency_offset": 0.1}, {}]
)
def test_those_listed_as_sent_are_those_whose_bins_went_on_the_air(network, channel):
    ids = [f"{'x' * (n % 3)}d{n}" for n in range(30)]
    net = network(devices=30, bins=30, seed=4, channel=channel)
    net.join(*ids)
    net.report_rounds(0, ids, [[None, *range(1, 30)]] * 2).raise_for_status()
    net.patch("", json={"channel": {"fading": "rayleigh", "fading_threshold": 1.1}})
    net.post("/rounds/2/symbols", json={"device": ids[0], "silent": True})
    for start in (20, 10, 1):
        net.report(2, **{ids[n]: n for n in range(start, start + 9)})
    net.post("/rounds/2/close").raise_for_status()
    for round, missing in enumerate([(), (), (19, 29)]):
        expected = on_air_by_bin(net.closed(round), ids) | {ids[0]: "silent"}
        for n in missing:
            del expected[ids[n]]
        assert ("faded" in expected.values()) == bool(channel or round == 2)
        assert listed(net, round, limit=7) == listed(net, round) == expected


def test_a_cursor_need_not_be_an_id(network):
    net = network(devices=3)
    net.join("a", "bb", "c")
    net.report(0, a=0, bb=0, c=0)
    for after, rest in {"b": ["bb", "c"], "bazaar": ["bb", "c"], "bbb": ["c"], "c": []}.items():
        assert [it["device"] for it in net.read("/rounds/0/devices", after=after)["items"]] == rest


def test_rounds_that_are_not_there(network):
    net = network(devices=1, keep_rounds=1)
    net.join("a")
    assert net.get("/rounds/latest/devices").json()["code"] == "unknown_round"
    net.report(0, a=0)
    assert listed(net, 0) == {"a": "sent"}
    net.report(1, a=0)
    for round in (0, 3):
        assert net.get(f"/rounds/{round}/devices").json()["code"] == "unknown_round"


def test_a_new_network_of_the_same_name_has_its_own_list(network):
    net = network(devices=1)
    for device in "ab":
        net.join(device)
        net.report(0, **{device: 0})
        assert listed(net, 0) == {device: "sent"}
        net.delete("").raise_for_status()
        net.put("", json={"devices": 1}).raise_for_status()


def test_walking_all_pages_decodes_the_reports_once(network, monkeypatch):
    net, ids = network(devices=40), [f"d{n}" for n in range(40)]
    net.join(*ids)
    net.report(0, **dict.fromkeys(ids, 0))
    decoded, decode = [], history.decode_reports
    monkeypatch.setattr(history, "decode_reports", lambda it: decoded.append(it) or decode(it))
    assert len(listed(net, 0, limit=4)) == 40
    assert len(decoded) == 1


def test_a_round_that_closes_while_it_is_listed_is_listed_as_closed(network, monkeypatch):
    net, ever_joined = network(devices=2), history.History.ever_joined
    net.join("a", "b")
    net.report(0, a=0)

    def after_the_last_report(*arguments):
        net.report(0, b=0).raise_for_status()
        return ever_joined(*arguments)

    monkeypatch.setattr(history.History, "ever_joined", after_the_last_report)
    assert listed(net, 0) == {"a": "sent", "b": "sent"}
