"""The normal equations of each series' regression of its log sales on its offers."""

import numpy as np

from m5lgb.data.arrays import Floats, known_mean
from m5lgb.data.compiled import compiled, compiled_sums
from m5lgb.steps.prepare.calendar.rules import CalendarRules


def lift_moments(sales: Floats, terms: list[Floats], rules: CalendarRules) -> tuple[Floats, Floats]:
    """Return each series' X'X and X'y over its error variance, with outliers weighed down."""
    logs = np.log(sales + rules.lift_offset * known_mean(sales, 1, 1.0)[:, None] + np.float32(0.5))
    table = np.stack([*(term[:, : logs.shape[1]] for term in terms), logs], 1, dtype=np.float32)
    usable, decay = np.empty(logs.shape, np.float32), np.float32(1 - rules.lift_level_rate)
    _to_innovations(table, decay, np.empty(len(terms) + 1, np.float32), usable)
    design, response, weight = table[:, :-1], table[:, -1], usable
    products = np.empty((len(table), len(terms), len(terms) + 1))
    for _ in range(2):
        _weighted_products(table, weight, products)
        gram, moment = products[..., :-1], products[..., -1:]
        coefficients = np.linalg.solve(gram + np.eye(len(terms)), moment).astype(np.float32)
        squares = (response - (coefficients.swapaxes(1, 2) @ design)[:, 0]) ** 2
        variance = (np.vecdot(weight, squares) + 1e-2) / (weight.sum(axis=1) + 1e-2)
        weight = usable / np.maximum(squares / (rules.lift_outlier**2 * variance[:, None]), 1)
    return gram / variance[:, None, None], moment / variance[:, None, None]


@compiled
def _to_innovations(table: Floats, decay: np.float32, totals: Floats, usable: Floats) -> None:
    """Subtract from each value, in place, the exponential mean of those before it.

    `table` is [series, terms and then the sales, periods]. A period is not `usable` if its sales or
    its level are unknown.
    """
    zero, one = np.float32(0), np.float32(1)
    for s in range(len(table)):
        seen = zero
        for k in range(len(totals)):
            totals[k] = zero
        for t in range(table.shape[2]):
            known, share = not np.isnan(table[s, -1, t]), one / (seen + np.float32(1e-9))
            usable[s, t] = counts = known and seen > 0.5
            for k in range(table.shape[1]):
                value = table[s, k, t] if known else zero
                table[s, k, t] = value - totals[k] * share if counts else zero
                totals[k] = decay * totals[k] + value
            seen = decay * seen + (one if known else zero)


@compiled_sums
def _weighted_products(table: Floats, weight: Floats, products: Floats) -> None:
    """Fill `products` with each term's weighted products with the terms, and last the sales."""
    for s in range(len(table)):
        for j in range(products.shape[1]):
            for k in range(j, products.shape[2]):
                total = np.float32(0)
                for t in range(table.shape[2]):
                    total += weight[s, t] * table[s, j, t] * table[s, k, t]
                products[s, j, k] = total
                if k < products.shape[1]:
                    products[s, k, j] = total
