"""Array types, and operations along the time axis that several modules need."""

from collections.abc import Iterator
from typing import Any

import bottleneck
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from m5lgb.data.compiled import compiled

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Dates = NDArray[np.datetime64]
DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")

_ROUNDING = 1e-12  # of a row's largest value: more than thousands of additions can lose


def chunks(length: int, size: int = 256) -> Iterator[slice]:
    """Yield slices that cover `length` rows, so that temporary arrays stay in the cache."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def divide(top: Any, bottom: Any, otherwise: float = 0.0) -> Floats:
    """Return `top / bottom`, with `otherwise` wherever the divisor is not positive."""
    bottom = np.asarray(bottom)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        quotient = np.asarray(top / bottom)
    if not (positive := bottom > 0).all():
        np.copyto(quotient, otherwise, where=~positive)
    return quotient


def known_mean(values: Floats, axis: int = -1, otherwise: float = 0.0) -> Floats:
    """Return the mean of the values that are not NaN, or `otherwise` where there are none."""
    mean = bottleneck.nanmean(np.asarray(values, np.float64), axis)  # it adds in its input's type
    return np.where(np.isnan(mean), otherwise, mean)


def carry_forward(values: Floats) -> Floats:
    """Return the rows with each NaN replaced by the last value before it."""
    return np.asarray(bottleneck.push(values, axis=1))


def trailing_mean(values: Floats, window: int) -> Floats:
    """Return the mean of the known values in the window that ends at each period; NaN if none."""
    if not values.size:
        return np.empty(values.shape)
    means: Floats = bottleneck.move_mean(np.float64(values), min(window, values.shape[1]), 1)
    # What leaves the window is subtracted, so a window of zeros may be left with a rounding error.
    np.putmask(means, np.abs(means) < _ROUNDING * np.fmax.reduce(np.abs(values), 1)[:, None], 0)
    return means


def faded_sums(values: Floats, decay: float, stride: int = 1, copy: bool = True) -> Floats:
    """Return S[t] = values[t] + decay * S[t - stride], along the last axis."""
    sums = np.array(values, np.result_type(values, np.float32), order="C", copy=copy)
    if sums.size:
        _fade(sums.reshape(-1, sums.shape[-1]), sums.dtype.type(decay), stride)
    return sums


@compiled
def _fade(sums: Floats, decay: float, stride: int) -> None:
    # Several rows in turn, so that the processor need not wait for each sum before the next.
    for first in range(0, len(sums), 4):
        for period in range(stride, sums.shape[1]):
            for row in range(first, min(first + 4, len(sums))):
                sums[row, period] += decay * sums[row, period - stride]


def runs(flags: Bools) -> Iterator[tuple[int, slice]]:
    """Return the row and the span of each unbroken run."""
    labels, _ = ndimage.label(flags, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    return ((rows.start, span) for rows, span in ndimage.find_objects(labels))


def first_sale(sales: Floats) -> Ints:
    """Return the period of each row's first sale; the row's length if it never sold."""
    sold = sales > 0
    return np.asarray(np.where(sold.any(axis=1), sold.argmax(axis=1), sales.shape[1]))


def from_first_sale(sales: Floats) -> Floats:
    """Return sales with NaN before each row's first sale."""
    return blanked(sales.astype(np.result_type(sales, np.float32)), first_sale(sales))


def blanked(values: Floats, starts: Ints) -> Floats:
    """Put NaN before each row's start, in place, and return the values."""
    late = np.flatnonzero(starts > 0)
    for row, start in zip(late.tolist(), starts[late].tolist(), strict=True):
        values[row, :start] = np.nan  # far quicker than a mask of every period
    return values


def row_quantiles(values: Floats, probabilities: Any, unbiased: bool = False) -> Floats:
    """Return linearly interpolated quantiles of each row's known values: [rows, probabilities].

    These are R's type 7, or with `unbiased` its type 8. `np.nanquantile` gives the same, but
    loops over the rows in Python.
    """
    ordered = np.sort(values, axis=1)
    last = np.maximum((~np.isnan(ordered)).sum(axis=1, keepdims=True) - 1, 0)
    wanted = np.asarray(probabilities)
    position = np.clip((last + 4 / 3) * wanted - 2 / 3, 0, last) if unbiased else last * wanted
    below = position.astype(np.int64)
    low = np.take_along_axis(ordered, below, axis=1)
    high = np.take_along_axis(ordered, np.minimum(below + 1, last), axis=1)
    return np.asarray(low + (position - below) * (high - low))
