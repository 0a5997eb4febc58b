"""What a large network costs the database, and what it leaves behind."""

import httpx
import pytest
import sqlalchemy as sa

from tbma_server import running
from tbma_server._storage import cached
from tbma_server._storage.history import History
from tests.live import Network

IDS = [f"d{n}" for n in range(6000)]


@pytest.fixture
def query(database):
    engine = sa.create_engine(
        database.replace("postgresql:", "postgresql+psycopg:"), poolclass=sa.NullPool
    )

    def run(text):
        with engine.connect() as connection:
            return connection.execute(sa.text(text)).all()

    return run


def test_closing_writes_nothing_for_those_who_missed_it(database, query):
    with running(database) as url, Network(url, "big", devices=6000, deadline_s=0.01) as net:
        net.join(*IDS)
        others = "SELECT * FROM members WHERE device <> 'd0' ORDER BY device"
        before = query(others)
        for round in range(4):
            net.report(round, wait=30, d0=1).raise_for_status()
        assert [it["expected"] for it in net.outcomes(4)] == [6000, 6000, 6000, 1]
        assert query(others) == before
    with running(database) as url, Network(url, "big") as net:
        assert net.read()["members"] == {"joined": 6000, "active": 1, "absent": 5999, "silent": 0}


def test_a_large_round_closes_aside_and_takes_repeats(network):
    net = network(devices=6000, bins=4, snr_db=None)
    net.join(*IDS)
    reports = {device: number % 4 for number, device in enumerate(IDS)}
    for _ in range(2):
        assert net.report(0, **reports).json()["state"] == "closed"
    assert net.closed(0)["histogram"] == [1500] * 4
    assert net.report(0, **reports | {"d5999": 0}).json()["code"] == "conflicting_report"


def test_a_fault_late_in_a_large_body_takes_no_report(network):
    net = network(devices=6000, bins=4)
    net.join(*IDS)
    answer = net.report(0, **dict.fromkeys(IDS, 1) | {"d5990": -1})
    assert answer.status_code == 422
    assert net.read("/rounds/0")["reported"] == 0


def test_deleting_frees_the_name_at_once_and_leaves_no_row(database, query):
    with running(database) as url, Network(url, "big", devices=6000) as net:
        net.join(*IDS)
        net.report(0, **dict.fromkeys(IDS, 1)).raise_for_status()
        assert net.delete(net.url).status_code == 204
        assert net.put(net.url, json={"devices": 1}).status_code == 201
        assert net.read()["members"]["joined"] == 0
        for _ in range(1200):  # a deletion that took long goes on in the background
            if len(query("SELECT id FROM networks")) == 1:
                break
            net.get("/rounds/0", params={"wait": 0.05})
    for table in ("members", "reports", "rounds", "totals"):
        assert query(f"SELECT * FROM {table}") == []


def test_a_new_keep_rounds_hides_old_rounds_at_once_and_deletes_them_later(database, query):
    with running(database) as url, Network(url, "long", devices=1, bins=2) as net:
        net.join("a")
        for first in (0, 1500):
            net.report_rounds(first, "a", [[1]] * 1500).raise_for_status()
        net.patch(net.url, json={"keep_rounds": 2}).raise_for_status()
        net.report(3000, a=1)
        assert net.get("/rounds/5").status_code == 404
        assert [it["round"] for it in net.read("/rounds")["items"]] == [2999, 3000]
    with running(database) as url, Network(url, "long") as net:
        for _ in range(1200):
            if len(query("SELECT round FROM rounds UNION SELECT round FROM reports")) == 3:
                return
            net.get("/rounds/3001", params={"wait": 0.05})
    raise AssertionError("the rounds are still there")


@pytest.mark.parametrize("quick_bytes", [0, 2**19], ids=["large", "small"])
def test_repeats_are_checked_against_their_own_closed_round(network, monkeypatch, quick_bytes):
    monkeypatch.setattr(cached, "_QUICK_BYTES", quick_bytes)
    net = network(devices=1)
    net.join("a")
    net.report_rounds(0, "a", [[0], [1], [2], [3]]).raise_for_status()
    for round in (0, 1, 2, 3, 0):
        assert net.report(round, a=round).json()["state"] == "closed"
        assert net.report(round, a=(round + 1) % 4).json()["code"] == "conflicting_report"


@pytest.mark.parametrize("path", ["/rounds.csv", "/events?after=-1"])
def test_a_deletion_breaks_an_export_off_and_ends_a_stream(network, monkeypatch, path):
    net, summaries = network(devices=1), History.summaries
    net.join("a")
    net.report_rounds(0, "a", [[1]] * 6).raise_for_status()

    def after_a_deletion(*arguments):
        net.delete(net.url).raise_for_status()
        return summaries(*arguments)

    monkeypatch.setattr("tbma_server._hub._PURGE_S", 60)
    monkeypatch.setattr(History, "summaries", after_a_deletion)
    if path == "/rounds.csv":
        with pytest.raises(httpx.RemoteProtocolError, match="incomplete"):
            net.get(path)
    else:
        assert net.get(path).text == ": connected\n\n"
