"""Array types, and operations along the time axis that several modules need."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from m5lgb.data.compiled import compiled, compiled_sums

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Dates = NDArray[np.datetime64]


def chunks(length: int, size: int = 256) -> Iterator[slice]:
    """Slices that cover `length` rows, so that temporary arrays stay in the processor's cache."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def divide(top: Any, bottom: Any, otherwise: float = 0.0) -> Floats:
    """`top / bottom`, with `otherwise` wherever the divisor is not positive."""
    bottom = np.asarray(bottom)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        quotient = np.asarray(top / bottom)
    if not (positive := bottom > 0).all():
        np.copyto(quotient, otherwise, where=~positive)
    return quotient


def known_mean(values: Floats, axis: int = -1, otherwise: float = 0.0) -> Floats:
    """The mean of the values that are not NaN."""
    known = ~np.isnan(values)
    total = (values if known.all() else np.where(known, values, 0)).sum(axis=axis)
    return divide(total, known.sum(axis=axis, dtype=np.int32), otherwise)


def row_means(rows: Floats) -> Floats:
    """`known_mean` of each row in one pass, for a table as large as the sales."""
    means = np.empty(len(rows))
    _row_means(np.require(rows, np.result_type(rows, np.float32), ["C", "W"]), means)
    return means


@compiled_sums
def _row_means(rows: Floats, means: Floats) -> None:
    for row in range(len(rows)):
        total, count = 0.0, 0
        for t in range(rows.shape[1]):
            known = not np.isnan(rows[row, t])
            total += rows[row, t] if known else 0.0
            count += known
        means[row] = total / max(count, 1)


def carry_forward(values: Floats) -> Floats:
    """Each NaN replaced by the last value before it in its row."""
    carried = np.empty(values.shape, values.dtype)
    for rows in chunks(len(values), 32):
        some = values[rows]
        if (kept := ~np.isnan(some, order="C")).all():
            carried[rows] = some
            continue
        kept[:, 0] = True
        sources = np.arange(kept.size, dtype=np.int32) * kept.ravel()
        carried[rows] = np.take(some, np.maximum.accumulate(sources)).reshape(some.shape)
    return carried


def trailing_mean(values: Floats, window: int) -> Floats:
    """The mean of the known values in the window that ends at each period; NaN if none."""
    means, work = np.empty(values.shape), np.zeros((2, values.shape[1] + 1))
    _trail(np.require(values, np.result_type(values, np.float32), ["C", "W"]), window, work, means)
    return means


@compiled
def _trail(values: Floats, window: int, work: Floats, out: Floats) -> None:
    totals, counts = work[0], work[1]
    for row in range(len(values)):
        total = count = 0.0
        for t in range(values.shape[1]):
            unknown = np.isnan(values[row, t])
            totals[t + 1] = total = total + (0.0 if unknown else values[row, t])
            counts[t + 1] = count = count + (0.0 if unknown else 1.0)
            start = np.uint64(max(t + 1 - window, 0))
            out[row, t] = (total - totals[start]) / (count - counts[start])


def faded_sums(values: Floats, decay: float, stride: int = 1) -> Floats:
    """S[t] = values[t] + decay * S[t - stride], along the last axis."""
    sums = np.array(values, np.result_type(values, np.float32), order="C")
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
    """The row and the span of each unbroken run."""
    labels, _ = ndimage.label(flags, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    return ((rows.start, span) for rows, span in ndimage.find_objects(labels))


def first_sale(sales: Floats) -> Ints:
    """The period of each row's first sale; the row's length if it never sold."""
    sold = sales > 0
    return np.asarray(np.where(sold.any(axis=1), sold.argmax(axis=1), sales.shape[1]))


def from_first_sale(sales: Floats) -> Floats:
    """Sales with NaN before each row's first sale."""
    return blanked(sales.astype(np.result_type(sales, np.float32)), first_sale(sales))


def blanked(values: Floats, starts: Ints) -> Floats:
    """Puts NaN before each row's start, in place."""
    late = np.flatnonzero(starts > 0)
    for row, start in zip(late.tolist(), starts[late].tolist(), strict=True):
        values[row, :start] = np.nan  # far quicker than a mask of every period
    return values


def row_quantiles(values: Floats, probabilities: Any, unbiased: bool = False) -> Floats:
    """Linearly interpolated quantiles of each row's known values: [rows, probabilities].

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
