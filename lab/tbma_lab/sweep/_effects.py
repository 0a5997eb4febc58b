"""What departs from the paper's model: as the columns of a row, and in words."""

from collections.abc import Mapping
from typing import Any

from tbma.settings import Channel

_SEPARATOR = " + "


def channel_columns(channel: Channel) -> dict[str, Any]:
    """Return a channel's settings as a row has them: None where the channel has no such thing."""
    coherent, controlled = channel.fading != "noncoherent", channel.has_power_control
    has_threshold = controlled and channel.power_control == "threshold"
    return channel.model_dump(include=Channel.model_fields.keys() - {"waveform"}) | {
        "power_control": str(channel.power_control) if controlled else None,
        "fading_threshold": channel.fading_threshold if has_threshold else None,
        "antennas": None if channel.fading == "none" or has_threshold else channel.antennas,
        "csi_error": channel.csi_error if controlled else None,
        "phase_error_deg": channel.phase_error_deg if coherent else None,
        "frequency_offset": channel.frequency_offset if coherent else None,
    }


def phrases(columns: Mapping[str, Any]) -> dict[str, str]:
    """Return the words for each of these columns that is worth a mention."""
    fading, antennas = columns.get("fading"), columns.get("antennas")
    forms = {
        "fading": {"none": "", "rayleigh": "", "noncoherent": "{}"}.get(str(fading), "fading {}"),
        "fading_threshold": "fading threshold {:g}",
        "power_control": "" if columns.get("fading_threshold") else "power control {}",
        "antennas": "{:g} antenna" if antennas == 1 else "{:g} antennas",
        "csi_error": "CSI error {:g}",
        "phase_error_deg": "phase error {:g} deg",
    }
    for column in sorted(Channel.model_fields.keys() - {"waveform", *forms}):
        forms[column] = column.replace("_", " ") + " {:g}"
    return {
        column: form.format(columns[column])
        for column, form in forms.items()
        if form and columns.get(column)
    }


def faulty_phrase(devices: int) -> str:
    return f"{devices} faulty"


def joined(effects: list[str], otherwise: str) -> str:
    return _SEPARATOR.join(effects) or otherwise


def split(effects: str) -> list[str]:
    return [] if effects == "none" else effects.split(_SEPARATOR)
