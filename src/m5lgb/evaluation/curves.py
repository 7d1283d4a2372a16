"""Learning curves: a fold's scores as one LightGBM step keeps more and more of its trees."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import polars as pl

from m5lgb.data.window import Window
from m5lgb.evaluation.scores import Scored
from m5lgb.pipeline.fitting import Forecasting
from m5lgb.steps.base import Combiner
from m5lgb.steps.lightgbm.model import LightGBM

_POINTS = 10  # enough to see where a curve flattens or turns; each costs a forecast
_SCHEMA = {
    "origin": pl.Date,
    "step": pl.String,
    "rounds": pl.Int64,
    "wrmsse": pl.Float64,
    "wspl": pl.Float64,
}


def learning_curves(window: Window, fitted: Forecasting) -> pl.DataFrame:
    """Return the whole recipe's scores on the fold's horizon, by step and rounds.

    Nothing is fitted again, so combining steps keep the weights that they learned.
    """
    origin, last_seen, rows = fitted.origin, window.panel.dates[window.origin - 1].item(), []
    work = replace(origin.work, folder=None, keep_features=True)
    combiners = {node.name for node in fitted.steps if isinstance(node.step, Combiner)}
    for node in fitted.steps:
        if not isinstance(trees := node.step, LightGBM):
            continue
        most = max(trees.search.rounds) if trees.search else trees.rounds
        for rounds in (
            np.unique(np.ceil(np.arange(1, _POINTS + 1) * most / _POINTS)).astype(int).tolist()
        ):
            outputs = {n: o for n, o in origin.outputs.items() if n not in (node.name, *combiners)}
            states = origin.states | {node.name: origin.states[node.name] | {"rounds": rounds}}
            cut = replace(
                origin, work=work, outputs=outputs, states=states, seconds=defaultdict(float)
            )
            forecast = replace(fitted, origin=cut).forecast().after(window.gap)
            scores = Scored(window, forecast).headline()
            rows.append((last_seen, node.name, rounds, scores["wrmsse"], scores["wspl"]))
    return pl.DataFrame(rows, _SCHEMA, orient="row")
