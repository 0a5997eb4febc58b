"""Faulty synthetic devices, counted alike in a live network and in a sweep."""


def faulty_among(devices: int, share: float) -> int:
    """Return how many of the devices are faulty: their share, rounded down.

    >>> faulty_among(100, 0.29), faulty_among(9, 0.1)
    (29, 0)
    """
    return int(share * devices + 1e-9)  # 0.29 of 100 is 28.999…
