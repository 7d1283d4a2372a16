"""Whether each override helped: the error with it, against the error with all the others only."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from m5lgb.data.arrays import Floats, divide
from m5lgb.data.panel import Panel
from m5lgb.planning.overrides import Layer, Override, layers_of

# Cells that may be worked out again to leave out overrides that lie under a typed total or
# addition: about a second. Beyond that, the total is taken to scale them as it did.
_MOST_REPLAYED = 20_000_000
_CELLS_A_LAYER = 1000  # what a layer costs however small it is
_NO_VERDICT = dict.fromkeys(("sold", "error_with", "error_without", "helped"))


def judged_overrides(
    history: Panel, sales: Floats, model: Floats, overrides: Sequence[Override]
) -> dict[str, Any]:
    """Return the error in units with and without the overrides, and each one's as `rows`.

    Errors are summed where it applies, in the periods with `sales`, whose dates its row has.
    A note alone has no row, and nor has an override that applies to none of those sales.
    """
    overrides = [one for one in overrides if not one.is_note]
    layers, sold, plan = layers_of(history, overrides), sales.ravel(), model.astype(float).ravel()
    befores, touched = [], np.zeros(sold.shape, bool)
    for layer in layers:
        befores.append(plan[layer.cells])
        plan[layer.cells], touched[layer.cells] = layer.applied(befores[-1]), True
    sums = np.zeros((4, len(overrides)))
    for layer, without in zip(layers, _left_out(layers, befores, plan), strict=True):
        terms = _terms(sold[layer.cells], plan[layer.cells], without)
        sums[:, layer.numbers] = list(map(layer.sums, terms))
    known = history.periods + np.flatnonzero(~np.isnan(sales).all(axis=0))
    edges = history.frequency.dates(history.dates[0], known[-1] + 2)
    first = edges[known[0]].item() - timedelta(6 * history.week_ending)
    last = edges[-1].item() - timedelta(1 + 6 * history.week_ending)
    rows = []
    for override, own in zip(overrides, sums.T.tolist(), strict=True):
        if own[0]:
            start, end = max(override.start or first, first), min(override.end or last, last)
            row = {"series": override.label, "change": override.change} | override.plain()
            rows.append(row | {"start": str(start), "end": str(end)} | _verdict(*own))
    in_all = _terms(sold[touched], plan[touched], model.ravel()[touched]).sum(axis=1)
    return _verdict(*in_all.tolist()) | {"rows": rows}


def _terms(sold: Floats, plan: Floats, without: Floats) -> Floats:
    """Return for each cell whether its sales are known, those sales, and the two errors."""
    return np.nan_to_num([~np.isnan(sold), sold, np.abs(plan - sold), np.abs(without - sold)])


def _verdict(known: float, sold: float, error: float, without: float) -> dict[str, Any]:
    if not known:
        return _NO_VERDICT
    error, without = round(error, 4), round(without, 4)  # so that no effect is no difference
    return {"sold": sold, "error_with": error, "error_without": without, "helped": error < without}


def _left_out(layers: Sequence[Layer], befores: Sequence[Floats], plan: Floats) -> list[Floats]:
    """Return for each layer's cells the final means, had that cell's override not been made."""
    means, gains, is_fixed = plan.copy(), np.ones(len(plan)), np.zeros(len(plan), bool)
    budget, cost, found = _MOST_REPLAYED, len(plan), list[Floats]()
    for depth in reversed(range(len(layers))):
        layer, before = layers[depth], befores[depth]
        without = before * gains[layer.cells]  # exact where only factors follow
        under = np.unique(layer.owners[is_fixed[layer.cells]])
        largest = under[np.argsort(-np.bincount(layer.owners)[under], kind="stable")]
        for owner in largest[: budget // cost]:
            own, replayed, budget = layer.owners == owner, means.copy(), budget - cost
            replayed[layer.cells[own]] = before[own]
            for later in layers[depth + 1 :]:
                replayed[later.cells] = later.applied(replayed[later.cells])
            without[own] = replayed[layer.cells[own]]
        found.append(without)
        factors = layer.factors[layer.owners]
        gains[layer.cells] *= np.where(
            np.isnan(factors), divide(means[layer.cells], before), factors
        )
        is_fixed[layer.cells] |= np.isnan(factors)
        means[layer.cells], cost = before, cost + len(before) + _CELLS_A_LAYER
    return found[::-1]
