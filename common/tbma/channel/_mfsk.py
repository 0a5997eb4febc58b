"""The sampled MFSK waveform and its matched filters.

A symbol lasts M = 2N samples. Tone n is exp(2πi·n·t/M)/√M, so the tones are orthonormal, and the
unused half of the band keeps an offset in the last tone from aliasing into the first. A device's
phase is that at the start of the symbol.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tbma._common.arrays import Floats, Integers
from tbma._common.counting import SILENT, tally

_Samples = NDArray[np.complex128]
_TERMS = 20  # (π/2)^20/20! < 1e-14


def modulate(
    indices: Integers, bins: int, phases: Floats | None, offsets: Floats | None, scales: Any = None
) -> _Samples:
    """Return the sum (..., M) of the devices' tones, each with its phase, offset and scale."""
    length = 2 * bins
    gains = np.exp(1j * (np.zeros(indices.shape) if phases is None else phases))
    if scales is not None:
        gains *= scales
    if offsets is None:
        return _synthesize(indices, length, gains)
    # Building each device's samples would cost K·M. Instead, move it to the nearest tone and
    # expand the rest f of its offset about the symbol's middle, τ = t/M − ½:
    # exp(2πi·f·t/M) = exp(iπf) · Σ_p f^p (2πiτ)^p/p!. Each term is one sum of exact tones.
    whole = np.rint(offsets)
    rest = offsets - whole
    tones = np.where(indices == SILENT, SILENT, (indices + whole.astype(np.int64)) % length)
    gains *= np.exp(1j * np.pi * rest)
    ramp = 2j * np.pi * (np.arange(length) / length - 0.5)
    samples = _synthesize(tones, length, gains)
    envelope = np.ones(length, dtype=np.complex128)
    for power in range(1, _TERMS):
        gains *= rest
        envelope *= ramp / power
        samples += envelope * _synthesize(tones, length, gains)
    return samples


def matched_filters(samples: _Samples, bins: int) -> Floats:
    """Return the real part of the correlation with each of the N tones."""
    return np.ascontiguousarray(np.fft.fft(samples, norm="ortho")[..., :bins].real)


def _synthesize(tones: Integers, length: int, gains: _Samples) -> _Samples:
    spectrum = tally(tones, length, gains.real) + 1j * tally(tones, length, gains.imag)
    return np.fft.ifft(spectrum, norm="ortho")
