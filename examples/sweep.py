"""Which detector suits ten thermometers that read nearly the same? Run: python examples/sweep.py"""

import numpy as np

from tbma_lab.sweep import sweep


def main() -> None:
    hours = np.arange(240)[:, None]
    weather = 15 + 5 * np.sin(2 * np.pi * hours / 24)
    readings = weather + np.random.default_rng(1).normal(0, 0.5, (240, 10))  # (rounds, devices)

    rows = sweep(
        readings=readings,
        low=-10,
        high=40,
        bins=64,
        snr_db=[6, 9],
        detectors=["sic", "map"],
        precision=0.2,
        seed=1,
    )
    for row in rows:
        if row.metric == "mse_mean":
            print(
                f"{row.detector} at {row.snr_db:g} dB: MSE of the mean {row.value:.3f} "
                f"({row.ci_low:.3f} to {row.ci_high:.3f}, {row.trials} trials)"
            )


if __name__ == "__main__":
    main()
