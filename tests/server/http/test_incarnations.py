"""A report that says which network of its name it was quantized for."""

import pytest

from tbma_server import running
from tests.live import Network

REPORT = {"device": "a", "index": 1}


def incarnation(net):
    return net.put("/devices/a").json()["incarnation"]


# The first two take the server's quick path, and the others its routes.
@pytest.mark.parametrize("query", ["{}", "wait=1&{}", "{}&wait=1", "wait=0.5&{}"])
def test_a_report_for_an_earlier_network_is_refused(network, query):
    def report(named):
        return net.post(f"/rounds/0/symbols?{query.format(f'incarnation={named}')}", json=REPORT)

    net = network(devices=1)
    old, settings = incarnation(net), net.read()["settings"]
    net.delete(net.url)
    net.put(net.url, json=settings)
    new = incarnation(net)
    refusal = report(old)
    assert (refusal.status_code, refusal.json()["code"]) == (409, "network_recreated")
    assert net.read("/rounds/0")["reported"] == 0
    assert report(new).json()["state"] == "closed"
    assert report(old).status_code == 409


def test_a_report_that_names_none_is_taken(network):
    net = network(devices=1)
    net.join("a")
    net.delete(net.url)
    net.put(net.url, json={"devices": 1})
    net.join("a")
    assert net.report(0, a=1).json()["state"] == "closed"


def test_it_outlasts_changes_and_restarts_but_not_the_database(database):
    with running(database) as url, Network(url, "lab", devices=1) as net:
        first = incarnation(net)
        net.patch(net.url, json={"deadline_s": 7})
    with running(database) as url, Network(url, "lab") as net:
        joined = net.post("/devices", json={"devices": ["a", "b"]}).json()
        assert (joined["incarnation"], joined["deadline_s"]) == (first, 7)
    with running() as url, Network(url, "lab", devices=1) as net:
        assert incarnation(net) != first


def test_so_is_a_request_to_close(network):
    net = network(devices=1, deadline_from="opening")
    old, settings = incarnation(net), net.read()["settings"]
    net.delete(net.url)
    net.put(net.url, json=settings)
    new = incarnation(net)
    assert net.post(f"/rounds/0/close?incarnation={old}").json()["code"] == "network_recreated"
    assert net.read()["open_round"] == 0
    assert net.post(f"/rounds/0/close?incarnation={new}").json()["state"] == "closed"
