"""The complex Voigt profile w((x + iγ)/(σ√2))/(σ√(2π)), and its derivatives by x."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import wofz

FAR, TERMS = 6.5, 36  # from this |z| on, so many terms of the asymptotic series give all digits


def profile(order: int, x: Any, sigma: Any, gamma: Any) -> Any:
    x, sigma, gamma = np.broadcast_arrays(x, sigma, gamma)
    centred, width = np.asarray(x + 1j * gamma), np.asarray(sigma * np.sqrt(2))
    result = np.array(
        _by_recurrence(order, centred / width) / (width ** (order + 1) * np.sqrt(np.pi))
    )
    # The recurrence cancels far out, and the series also holds for σ = 0.
    if (is_far := (np.abs(centred) > FAR * width) & ((order > 0) | (sigma == 0))).any():
        result[is_far] = _by_series(order, centred[is_far], sigma[is_far])
    return np.where((sigma >= 0) & (gamma >= 0), result, complex(np.nan, np.nan))


def _by_recurrence(order: int, z: Any) -> Any:
    """DLMF 7.10.2 and 7.10.3."""
    before, current = -1j / np.sqrt(np.pi), wofz(z)
    for k in range(order):
        before, current = current, -2 * (z * current + max(k, 1) * before)
    return current


def _by_series(order: int, centred: Any, sigma: Any) -> Any:
    """Differentiate (i/π)·Σ (2m − 1)!!·σ^2m/(x + iγ)^(2m + 1) term by term."""
    ratio, total = (sigma / centred) ** 2, 1.0
    for m in range(TERMS, 0, -1):
        total = 1 + total * ratio * (2 * m + order - 1) * (2 * m + order) / (2 * m)
    return 1j / np.pi * np.prod(-np.arange(1.0, order + 1)) * total / centred ** (order + 1)
