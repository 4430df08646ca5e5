"""A small summary of many values that is finest in its tails, and can be merged with others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The bulk of a block's values is known from this many draws. Its tails are counted exactly.
_DRAWS = 1 << 14
_TAIL_DRAWS = _DRAWS // 100
# The shares at which values are binned. A bin's width is under 1% of its distance from the end.
_HALF = np.geomspace(1e-7, 0.5, 2000)
_EDGES = np.concatenate([[0], _HALF, 1 - _HALF[-2::-1], [1]])


@dataclass(frozen=True)
class Distribution:
    """Rising `values`, each standing for `counts` samples. The first and last are the extremes."""

    values: NDArray[Any]
    counts: NDArray[Any]

    @staticmethod
    def of(samples: NDArray[Any], random: np.random.Generator) -> Distribution:
        if samples.size == 0:
            return Distribution(np.empty(0), np.empty(0))
        bulk = np.sort(random.choice(samples, _DRAWS))[_TAIL_DRAWS:-_TAIL_DRAWS]
        low, high = np.sort(samples[samples < bulk[0]]), np.sort(samples[samples > bulk[-1]])
        weight = (samples.size - low.size - high.size) / bulk.size
        counts = np.repeat([1, weight, 1], [low.size, bulk.size, high.size])
        return Distribution(np.concatenate([low, bulk, high], dtype=float), counts)._binned()

    @staticmethod
    def merge(parts: Sequence[Distribution]) -> Distribution:
        values = np.concatenate([part.values for part in parts])
        counts = np.concatenate([part.counts for part in parts])
        order = values.argsort(kind="stable")
        return Distribution(values[order], counts[order])._binned() if order.size else parts[0]

    def quantiles(self, count: int) -> NDArray[Any] | None:
        """Values at even steps of rank, from the least to the greatest. None if there are none."""
        return self._between_extremes(np.linspace(0, 1, count)[1:-1]) if self.values.size else None

    def _binned(self) -> Distribution:
        values = self._between_extremes((_EDGES[:-1] + _EDGES[1:]) / 2)
        return Distribution(values, np.pad(np.diff(_EDGES) * self.counts.sum(), 1))

    def _between_extremes(self, shares: NDArray[Any]) -> NDArray[Any]:
        ranks = self.counts.cumsum()
        return self.values[[0, *ranks.searchsorted(shares * ranks[-1]).tolist(), -1]]
