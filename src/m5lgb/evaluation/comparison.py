"""Several forecasters side by side: by demand class, and by multiple comparisons with the best."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy import stats

from m5lgb.data.arrays import Floats, known_mean
from m5lgb.data.classes import CLASSES
from m5lgb.evaluation.metrics import weighted
from m5lgb.evaluation.scores import Scored, Scores, mean_of

Weighting = Literal["revenue", "equal"]


def class_scores(scored: Scored, classes: np.ndarray, weighting: Weighting) -> dict[str, Scores]:
    """The series' RMSSE and SPL within each demand class."""
    bottom = scored.window.panel.hierarchy.bottom
    weights = scored.scales.weights[bottom] if weighting == "revenue" else np.ones(len(classes))

    def score(errors: Floats | None, name: str) -> float | None:
        value = np.nan if errors is None else weighted(errors[bottom], weights * (classes == name))
        return None if np.isnan(value) else float(value)

    return {name: {m: score(e, name) for m, e in _node_errors(scored).items()} for name in CLASSES}


def _node_errors(scored: Scored) -> dict[str, Floats | None]:
    return {"wrmsse": scored.rmsse, "wspl": None if scored.spl is None else scored.spl.mean(axis=1)}


@dataclass
class Entry:
    """What is kept of one forecaster's folds."""

    errors: list[dict[str, Floats | None]] = field(default_factory=list)
    classes: list[dict[str, Scores]] = field(default_factory=list)
    pinball: list[Floats] = field(default_factory=list)  # [nodes, quantiles]

    def add(self, scored: Scored, classes: np.ndarray, weighting: Weighting) -> None:
        self.errors.append(_node_errors(scored))
        self.classes.append(class_scores(scored, classes, weighting))
        if scored.spl is not None:
            self.pinball.append(scored.spl)

    def quantile_errors(self) -> Floats:
        """Each node's scaled pinball loss at each quantile, averaged over the folds."""
        return known_mean(np.array(self.pinball), 0, np.nan)

    def node_errors(self, metric: str) -> Floats | None:
        """Each node's scaled error, averaged over the folds."""
        folds = [errors for fold in self.errors if (errors := fold[metric]) is not None]
        return known_mean(np.array(folds), 0, np.nan) if folds else None

    def by_class(self, metric: str) -> dict[str, float | None]:
        return {name: mean_of(fold[name][metric] for fold in self.classes) for name in CLASSES}


def rank_test(
    names: Iterable[str], errors: Floats, confidence: float = 0.95
) -> list[dict[str, Any]]:
    """Mean ranks over the rows of [series, methods], with Nemenyi intervals, best first.

    A method whose interval does not reach the best one's is significantly worse.
    """
    errors = errors[~np.isnan(errors).any(axis=1)]
    count, methods = errors.shape
    if methods < 2 or not count:
        return []
    ranks = stats.rankdata(errors, axis=1).mean(axis=0)
    critical = stats.studentized_range.ppf(confidence, methods, np.inf)
    half = float(critical * np.sqrt(methods * (methods + 1) / (12 * count)) / 2)
    return [
        {
            "name": name,
            "mean_rank": rank,
            "low": rank - half,
            "high": rank + half,
            "worse_than_best": bool(rank - ranks.min() > 2 * half),
            "series": count,
        }
        for rank, name in sorted(zip(ranks.tolist(), names, strict=True))
    ]
