"""A stored LightGBM model's forecasts, for all the periods of a series at once.

Most features are the same in all of a series' periods, so those go down each tree together, as the
bits of one number, and part only at a split that tells them apart. That gives LightGBM's own
values in a fraction of its time.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from m5lgb.data.arrays import Bools, Floats, Ints, chunks
from m5lgb.data.compiled import compiled, for_loops
from m5lgb.engines.cores import load_lightgbm

# From features [periods, series, columns] to values [periods, series].
Predictor = Callable[[Floats], Floats]
_Splits = tuple[Ints, Floats, Bools, Ints, Bools]  # the fields of a `Forest` that decide the way

_PERIODS_AT_ONCE = 62  # the bits of a signed integer that are safe to use
_LOG_LINK = {"tweedie", "poisson"}
_NO_LINK = {"regression", "huber", "quantile", "custom"}
# The bits of a split's `decision_type`.
_CATEGORICAL, _MISSING_GOES_LEFT, _ZERO_IS_MISSING, _NAN_IS_MISSING = 1, 2, 4, 8


def predictor(text: str, threads: int, one_period: bool = False) -> Predictor:
    """LightGBM is quicker for one period at a time, and knows the rarer kinds of model."""
    if not one_period and (forest := Forest.read(text)):
        return forest.predict
    return partial(_by_lightgbm, load_lightgbm().Booster(model_str=text), threads)


def _by_lightgbm(booster: Any, threads: int, features: Floats) -> Floats:
    rows = features.reshape(-1, features.shape[2])
    return np.asarray(booster.predict(rows, num_threads=threads)).reshape(features.shape[:2])


@dataclass(frozen=True, eq=False)
class Forest:
    """The splits of all trees in one table. A negative root or child `n` is the leaf `~n`."""

    roots: Ints
    children: Ints  # [splits, left and right]
    columns: Ints
    thresholds: Floats
    nan_goes_left: Bools
    categories: Ints  # [splits, start and stop] in `goes_left`; empty for a split of numbers
    goes_left: Bools  # for each code of each categorical split
    leaves: Floats
    log_link: bool

    @classmethod
    def read(cls, text: str) -> Self | None:
        """From LightGBM's text format. None for a model that needs more than this class has."""
        objective = "".join(_lines(text, "objective")) or "custom"
        kinds = _numbers(text, "decision_type", np.int32)
        unusual = "\nis_linear=1" in text or "\naverage_output" in text
        if unusual or objective not in _LOG_LINK | _NO_LINK or (kinds & _ZERO_IS_MISSING).any():
            return None
        sizes = _numbers(text, "num_leaves", np.int32)
        thresholds = _numbers(text, "threshold", np.float64)
        is_categorical = kinds & _CATEGORICAL > 0
        # A model that never met an unknown value in a column takes it for zero.
        nan_goes_left = np.where(
            kinds & _NAN_IS_MISSING, kinds & _MISSING_GOES_LEFT > 0, thresholds >= 0
        )
        return cls(
            *_links(text, sizes),
            _numbers(text, "split_feature", np.int32),
            thresholds,
            nan_goes_left,
            *_categories(text, sizes, thresholds, is_categorical),
            _numbers(text, "leaf_value", np.float64),
            objective in _LOG_LINK,
        )

    def predict(self, features: Floats) -> Floats:
        features = np.require(features, np.float32, ["C", "W"])
        scores = np.zeros(features.shape[:2])
        splits = self.columns, self.thresholds, self.nan_goes_left, self.categories, self.goes_left
        for span in chunks(len(features), _PERIODS_AT_ONCE):
            _add_leaves(
                features[span], self.roots, self.children, splits, self.leaves, scores[span]
            )
        return np.exp(scores) if self.log_link else scores


def _lines(text: str, name: str) -> list[str]:
    return re.findall(f"\n{name}=(.*)", text)


def _numbers(text: str, name: str, dtype: type) -> Any:
    """Those of every tree, in one array."""
    return np.fromstring(" ".join(_lines(text, name)).strip(), dtype, sep=" ")


def _links(text: str, sizes: Ints) -> tuple[Ints, Ints]:
    """The roots and the children. The text counts splits and leaves within each tree."""
    first_leaf = np.cumsum(sizes) - sizes
    first_split, trees = first_leaf - np.arange(len(sizes)), _tree_of_each_split(sizes)[:, None]
    within = np.stack([_numbers(text, f"{s}_child", np.int64) for s in ("left", "right")], axis=1)
    children = np.where(within < 0, within - first_leaf[trees], within + first_split[trees])
    return np.where(sizes > 1, first_split, ~first_leaf).astype(np.int64), children


def _categories(
    text: str, sizes: Ints, thresholds: Floats, is_categorical: Bools
) -> tuple[Ints, Bools]:
    """A categorical split's threshold numbers one of its tree's sets, which are 32-bit words."""
    words = _numbers(text, "cat_threshold", np.uint32)
    goes_left = np.unpackbits(words.astype("<u4").view(np.uint8), bitorder="little") > 0
    lengths = [np.diff(np.array(line.split(), int)) for line in _lines(text, "cat_boundaries")]
    edges, counts = 32 * np.concatenate([[0], *lengths]).cumsum(), _numbers(text, "num_cat", int)
    first_set = (np.cumsum(counts) - counts)[_tree_of_each_split(sizes)[is_categorical]]
    spans = np.zeros((len(thresholds), 2), np.int64)
    spans[is_categorical] = edges[
        (first_set + thresholds[is_categorical].astype(int))[:, None] + [0, 1]
    ]
    return spans, goes_left


def _tree_of_each_split(sizes: Ints) -> Ints:
    return np.repeat(np.arange(len(sizes)), sizes - 1)


@compiled
def _add_leaves(
    features: Floats, roots: Ints, children: Ints, splits: _Splits, leaves: Floats, scores: Floats
) -> None:
    columns, thresholds, nan_goes_left, categories, goes_left = splits
    periods, count, width = features.shape
    own, varies = np.empty((width, periods), np.float32), np.empty(width, np.bool_)
    waiting = np.empty((periods + 1, 2), np.int64)  # a node, and the periods that reach it
    for series in range(count):
        _copy_series(features, series, own, varies)
        totals = np.zeros(periods)
        for root in roots:
            waiting[0, 0], waiting[0, 1], pending = root, (1 << periods) - 1, 1
            while pending:
                pending -= 1
                node, here = waiting[pending, 0], waiting[pending, 1]
                while node >= 0:
                    column, threshold = columns[node], thresholds[node]
                    if categories[node, 1]:
                        left = here & _among(own[column], goes_left, categories[node])
                    elif varies[column]:
                        left = here & _at_most(own, column, periods, threshold, nan_goes_left[node])
                    else:
                        left = here * _at_most(own, column, 1, threshold, nan_goes_left[node])
                    if left and left != here:
                        waiting[pending, 0], waiting[pending, 1] = children[node, 1], here ^ left
                        pending, here = pending + 1, left
                    node = children[node, 0 if left else 1]
                _add(leaves[~node], here, totals)
        for t in range(periods):
            scores[t, series] = totals[t]


@for_loops
def _copy_series(features: Floats, series: int, own: Floats, varies: Bools) -> None:
    for column in range(len(own)):
        first, differs = features[0, series, column], False
        for t in range(len(features)):
            own[column, t] = value = features[t, series, column]
            differs |= value != first and not (np.isnan(value) and np.isnan(first))
        varies[column] = differs


@for_loops
def _at_most(own: Floats, column: int, periods: int, threshold: float, if_nan: bool) -> int:
    bits = 0
    for t in range(periods):
        bits |= ((own[column, t] <= threshold) | (if_nan & np.isnan(own[column, t]))) << t
    return bits


@for_loops
def _among(codes: Floats, goes_left: Bools, span: Ints) -> int:
    bits = 0
    for t, code in enumerate(codes):
        bits |= (-1 < code < span[1] - span[0] and goes_left[span[0] + int(code)]) << t
    return bits


@for_loops
def _add(leaf: float, bits: int, totals: Floats) -> None:
    for t in range(len(totals)):
        totals[t] += leaf if bits >> t & 1 else 0.0
