import itertools
import logging

import pytest

from tbma_device.files import FileOptions, read_files


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a new file."""
    numbers = itertools.count(1)

    def write(content, name=None):
        path = tmp_path / (name or f"file{next(numbers)}.csv")
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def load(write, caplog):
    """Read contents or paths as files. Notes and warnings land in `caplog`."""
    caplog.set_level(logging.INFO, "tbma_device")

    def load(*contents, **options):
        paths = [write(it) if isinstance(it, str | bytes) else it for it in contents]
        return read_files(paths, FileOptions(**options))

    return load


@pytest.fixture
def warnings(load, caplog):
    """Return the warnings that reading draws."""

    def warnings(*contents, **options):
        caplog.clear()
        load(*contents, **options)
        return [message for message in caplog.messages if message.startswith("warning: ")]

    return warnings


@pytest.fixture
def read(load):
    """Return each device's readings by round, under its name."""

    def read(*contents, **options):
        readings = load(*contents, **options)
        return {
            name: [readings.value(device, round) for round in range(readings.rounds)]
            for device, name in enumerate(readings.names)
        }

    return read
