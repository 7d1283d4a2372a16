"""The relevance of earlier weeks or cycles, which fades with their age."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.compiled import compiled

_HALF_LIVES = 8  # an older occasion counts for nothing


@dataclass(frozen=True)
class Recency:
    """The weights decay^age of earlier occasions, for ages from 1 to under `reach`.

    It acts as the matrix [occasion predicted, occasion seen]. A recursion gives its product in one
    pass, however many the occasions.
    """

    decay: float
    reach: int

    @classmethod
    def from_half_life(cls, half_life: float) -> Self:
        return cls(0.5 ** (1 / half_life), max(ceil(_HALF_LIVES * half_life), 1))

    def max(self) -> np.float32:
        return np.float32(self.decay)

    def __pow__(self, power: int) -> Self:
        return replace(self, decay=self.decay**power)

    def __matmul__(self, values: Floats) -> Floats:
        """Return the weighted sums of the earlier occasions of [series, occasions, cells]."""
        rows = np.ascontiguousarray(values, np.float32).reshape(len(values), -1)
        sums = np.empty_like(rows)
        work = np.zeros(rows.shape[1] + self.reach * values.shape[2])
        _fade(rows, values.shape[2], self.decay, self.decay ** (self.reach - 1), work, sums)
        return sums.reshape(values.shape)


@compiled
def _fade(
    rows: Floats, cells: int, decay: float, last_weight: float, work: Floats, sums: Floats
) -> None:
    """Fill `sums` with the decayed sum of all earlier occasions, less those beyond the reach."""
    length = rows.shape[1]
    now, beyond = work[-length:], work[cells:]
    for row in range(len(rows)):
        values, out = rows[row], sums[row]
        for i in range(length - cells):
            now[np.uint64(i + cells)] = decay * (now[i] + values[i])
        for i in range(length):
            within = now[i] - last_weight * beyond[i]
            out[i] = within if abs(within) > 1e-10 * abs(now[i]) else 0.0  # else only rounding
