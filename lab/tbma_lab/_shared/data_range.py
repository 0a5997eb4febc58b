"""The quantizer's range for the user's own readings."""

import logging

from tbma.errors import InvalidInputError

_log = logging.getLogger(__name__)


def data_range(
    least: float, most: float, low: float | None, high: float | None
) -> tuple[float, float]:
    """Take each end that the user left out from the data's extremes, and say so."""
    if low is not None and high is not None:
        return low, high
    bottom, top = least if low is None else low, most if high is None else high
    if bottom == top:  # a constant still needs bins of some width
        margin = abs(top) / 100 or 0.5
        bottom, top = bottom - margin * (low is None), top + margin * (high is None)
    if not bottom < top:
        raise InvalidInputError(
            f"low ({bottom:g}) must be below high ({top:g}); the data spans {least:g} to {most:g}"
        )
    _log.info("taking the range %g to %g from the data; --low and --high set it", bottom, top)
    return bottom, top


def tell_clipping(clipped: int, low: float, high: float) -> None:
    """Warn if that many readings lie outside the range."""
    if clipped:
        _log.warning("%d readings lie outside %g to %g, and are clipped.", clipped, low, high)
