"""`tbma plan`."""

import dataclasses
import json
from typing import Annotated

from typer import Option

from tbma.limits import MAX_BINS


def command(
    *,
    accuracy: Annotated[
        float, Option(help="The RMS error allowed in the mean, in the readings' unit.")
    ],
    error_rate: Annotated[
        float, Option(help="The share of rounds whose histogram may be wrong.")
    ] = 1e-3,
    devices: Annotated[int, Option(help="How many devices send.")] = 10,
    low: Annotated[float, Option(help="The least reading.")] = -1.0,
    high: Annotated[float, Option(help="The greatest reading.")] = 1.0,
    as_json: Annotated[bool, Option("--json", help="Answer in JSON.")] = False,
) -> None:
    """Find the bins and the SNR for a wanted accuracy of the mean."""
    from tbma_lab._plan import plan

    found = plan(devices, low, high, accuracy, error_rate)
    if as_json:
        print(json.dumps(dataclasses.asdict(found), indent=2))
        return
    print(
        f"Independent uniform readings: {found.bins} bins at {found.snr_db:.2f} dB per device. "
        f"The {found.limited_by.replace('_', ' ')} sets the SNR.\n"
        f"  Error rate {found.error_probability:.3g}, "
        f"RMS error of the mean at most {found.rms_error:.3g}.\n"
        f"  Readings that cluster can move the mean by {found.worst_quantization_error:.3g}, "
        f"and the error rate holds for all at {found.snr_db_any_readings:.2f} dB."
    )
    if (safe := found.any_readings) is None:
        print(f"Any readings: that takes more than {MAX_BINS:,} bins; narrow the range.")
    else:
        print(
            f"Any readings in the range: {safe.bins} bins at {safe.snr_db:.2f} dB per device.\n"
            f"  Error rate at most {safe.error_probability:.3g}, "
            f"RMS error of the mean at most {safe.rms_error:.3g}."
        )
