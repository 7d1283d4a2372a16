"""Several forecasters side by side: by demand class, and by their ranks on each series."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import polars as pl
import scipy

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.classes import CLASSES
from m5lgb.data.hierarchy import Hierarchy
from m5lgb.data.weights import recent_revenue
from m5lgb.evaluation.scores import Scored

Comparison = dict[str, Any]  # what compare.json holds
Weighting = Literal["revenue", "equal"]
_TAGS = 2**36  # two series seldom share one, and floats add 100,000 of them exactly


@dataclass
class Entry:
    """One forecaster's errors: a row for each node and fold, gathered piece by piece."""

    tables: list[pl.DataFrame] = field(default_factory=list)

    def add(
        self, scored: Scored, piece: int, numbers: Mapping[int, int], classes: np.ndarray | None
    ) -> None:
        """Add one piece, whose levels `numbers` maps to their numbers in the run."""
        history, spl = scored.window.history, scored.spl
        hierarchy, quantiles = history.hierarchy, scored.forecast.probabilities
        columns: dict[str, Any] = {
            "level": hierarchy.nodes["level"].replace_strict(numbers, default=None),
            "class": np.full(hierarchy.size, "", "U16"),
            "members": _members(hierarchy),
            "revenue": hierarchy.aggregate(recent_revenue(history)) + 1e-9,
            "wrmsse": scored.rmsse,
        }
        if classes is not None:
            columns["class"][hierarchy.bottom] = classes
        if spl is not None:
            columns |= {"wspl": spl.mean(axis=1)} | {
                f"{p:g}": spl[:, n] for n, p in enumerate(quantiles)
            }
        table = pl.DataFrame(columns, nan_to_null=True).with_row_index("node").drop_nulls("level")
        self.tables.append(table.with_columns(piece=piece, origin=scored.window.origin))

    @cached_property
    def by_node(self) -> pl.DataFrame:
        """Errors averaged over the folds, with the class of the last."""
        nodes = pl.concat(self.tables).group_by("piece", "node", maintain_order=True)
        return nodes.agg(pl.last("level", "class", "members"), pl.selectors.float().mean())

    def distinct(self, chosen: pl.Expr) -> pl.DataFrame:
        """Return some of `by_node`. A sum that stands at several levels is there once."""
        nodes = self.by_node.filter(chosen)
        return nodes.unique(["piece", "members"], keep="last", maintain_order=True)

    def by_class(self, metric: str, weighting: Weighting) -> dict[str, float | None]:
        weight = pl.col(metric).is_not_null() * (pl.col("revenue") if weighting == "revenue" else 1)
        folds = pl.concat(self.tables).group_by("class", "origin")
        scores = folds.agg(score=((pl.col(metric) * weight).sum() / weight.sum()).fill_nan(None))
        means = dict(scores.group_by("class").agg(pl.mean("score")).iter_rows())
        return {name: means.get(name) for name in CLASSES}


def _members(hierarchy: Hierarchy) -> Ints:
    """Return a number for each node, which nodes share if they sum the very same series."""
    tags = np.random.default_rng(0).integers(_TAGS, size=hierarchy.series.height)
    return hierarchy.aggregate(tags.astype(np.float64)).astype(np.int64)


def rank_test(
    names: Iterable[str], errors: Floats, confidence: float = 0.95
) -> list[dict[str, Any]]:
    """Return the mean ranks over [series, methods], with Nemenyi intervals, lowest first.

    The intervals take the series as independent, and know nothing of seeds or folds.
    """
    errors = errors[~np.isnan(errors).any(axis=1)]
    count, methods = errors.shape
    if methods < 2 or not count:
        return []
    ranks = scipy.stats.rankdata(errors, axis=1).mean(axis=0)
    critical = scipy.stats.studentized_range.ppf(confidence, methods, np.inf)
    half = float(critical * np.sqrt(methods * (methods + 1) / (12 * count)) / 2)
    return [
        {
            "name": name,
            "mean_rank": rank,
            "low": rank - half,
            "high": rank + half,
            "series": count,
        }
        for rank, name in sorted(zip(ranks.tolist(), names, strict=True))
    ]
