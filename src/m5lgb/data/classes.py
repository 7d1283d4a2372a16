"""Demand classes, after Syntetos and Boylan."""

import numpy as np

from m5lgb.data.arrays import Floats, chunks, divide, first_sale
from m5lgb.data.panel import Panel

CLASSES = ("smooth", "erratic", "intermittent", "lumpy")
UNSOLD = "unsold"


def demand_traits(sales: Floats) -> tuple[Floats, Floats]:
    """Return the mean interval between sales, and their sizes' squared coefficient of variation.

    As in M5's code, the first interval is 1 and zeros after the last sale do not count.
    """
    sizes = np.fmax(sales, 0).astype(np.float64)
    count, total = np.count_nonzero(sizes, axis=1), sizes.sum(axis=1)
    span = sales.shape[1] - first_sale(sales) - first_sale(sales[:, ::-1])
    mean = divide(total, count)
    variance = divide((sizes**2).sum(axis=1) - total * mean, count - 1)
    return divide(span, count, np.nan), divide(np.maximum(variance, 0), mean**2)


def demand_classes(history: Panel) -> np.ndarray:
    """Return each series' class, by name."""
    traits = [demand_traits(history.sales[rows]) for rows in chunks(len(history))]
    interval, variation = np.concatenate(traits, axis=1)
    names = np.array(CLASSES)[2 * (interval > 4 / 3) + (variation > 0.5)]
    return np.where(np.isnan(interval), UNSOLD, names)
