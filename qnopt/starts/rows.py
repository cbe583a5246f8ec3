"""A graph cut down to a sample of its rows, so that a search costs the same on any table."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Indices
from qnopt.graph.restriction import Restriction

MOST_ROWS = 256


def sample_of(count: int) -> Indices:
    """Draw one row from each of equal stretches, since even spacing would alias a wave."""
    if count <= MOST_ROWS:
        return np.arange(count)
    edges = np.linspace(0, count, MOST_ROWS + 1).astype(int)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


class Sampler(Restriction):
    """Lets a sample of a long sum's terms stand for all."""

    def terms(self, count: int) -> Indices:
        return sample_of(count)
