"""Who took part in a round: as the server lists it, and as its histogram betrays it."""


def listed(net, round, **query):
    """Walk a round's pages, and return the parts by device."""
    items = []
    while True:
        page = net.read(f"/rounds/{round}/devices", **query)
        items += page["items"]
        if page["next_after"] is None:
            break
        query["after"] = page["next_after"]
    assert all(item.keys() == {"device", "part"} for item in items)
    ids = [item["device"] for item in items]
    assert ids == sorted(set(ids))
    return {item["device"]: item["part"] for item in items}


def on_air_by_bin(closed, ids):
    """Tell the sent from the faded in a round where the n-th device reported the n-th bin."""
    sent = closed["truth"]["histogram"]
    return {device: "sent" if sent[n] else "faded" for n, device in enumerate(ids)}
