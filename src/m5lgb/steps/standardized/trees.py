"""LightGBM on the standardized rows, with the shop's own columns beside them."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field, PositiveInt

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.offers import price_cuts
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.execution.cores import load_lightgbm
from m5lgb.settings import Settings
from m5lgb.steps.lightgbm.learner import booster_text
from m5lgb.steps.lightgbm.parameters import Value, main_names
from m5lgb.steps.standardized.rows import Table, TrainingRows

_PRICE_CUT = "price cut"
_RISING = {_PRICE_CUT, "lift"}  # more of these never lowers a forecast
_PARAMS: dict[str, Value] = {
    # Huber's loss with a small threshold aims at about the median, and unlike the quantile loss
    # allows monotone constraints. Its steps are short, and so need a high rate.
    "objective": "huber",
    "alpha": 0.25,
    "learning_rate": 0.35,
    "num_leaves": 15,
    "min_data_in_leaf": 50,
    "feature_fraction": 0.3,
    "max_bin": 31,
    "bin_construct_sample_cnt": 5000,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbosity": -1,
}


class Trees(Settings):
    """Trees that learn the median of the standardized error, from this shop's sales alone."""

    # The share of the way by which the networks' forecast is moved to the trees' median.
    weight: float = Field(0.4, ge=0, le=1)
    rounds: PositiveInt = 60  # boosting rounds, each of which adds a tree
    # LightGBM's own parameters, such as learning_rate and num_leaves.
    params: Annotated[dict[str, Value], AfterValidator(main_names)] = {}

    def fit(self, rows: TrainingRows, history: Panel, seed: int) -> Tree:
        known = list(history.known)
        names, matrix = _matrix(rows.table, history, known, rows.series, rows.targets)
        signs: Value = [int(name in _RISING) for name in names]
        params = _PARAMS | {"seed": seed, "monotone_constraints": signs} | self.params
        lightgbm = load_lightgbm()
        try:
            data = lightgbm.Dataset(matrix, np.arcsinh(rows.errors), params=params)
            booster = lightgbm.train(params, data, self.rounds)
        except lightgbm.basic.LightGBMError as error:
            raise InputError(f"LightGBM refused the trees' params: {error}") from None
        return {"known": known, "model": booster_text(booster)}

    def medians(
        self, state: Tree, table: Table, history: Panel, series: Ints, targets: Ints
    ) -> Floats:
        booster = load_lightgbm().Booster(model_str=state["model"].read())
        _, matrix = _matrix(table, history, state["known"], series, targets)
        return np.asarray(np.sinh(booster.predict(matrix, num_threads=1)))


def _matrix(
    table: Table, history: Panel, known: list[str], series: Ints, targets: Ints
) -> tuple[list[str], Floats]:
    """Return the trees' columns. They get none that all series share, or they would learn dates."""
    own = dict(_shops_columns(history, known, series, targets))
    kept = np.flatnonzero(~table.is_shared)
    names = [*(table.names[place] for place in kept.tolist()), *own]
    return names, np.vstack([table.values.T[kept], *own.values()], dtype=np.float32).T


def _shops_columns(
    history: Panel, known: list[str], series: Ints, targets: Ints
) -> Iterator[tuple[str, Floats]]:
    """Yield what a pretrained network cannot know the meaning of. What the data lacks is 0."""
    grids = {f"known {name}": history.known.get(name) for name in known}
    grids[_PRICE_CUT] = history.derived(_PRICE_CUT, lambda: price_cuts(history))
    for name, grid in grids.items():
        yield name, grid.at(series, targets) if grid else np.zeros(len(series))
        yield f"{name} before", grid.at(series, targets - 1) if grid else np.zeros(len(series))
    days = history.dates[targets]
    yield "day of the month", (days - days.astype("datetime64[M]")).astype(np.float32)
    yield "weekday", (days.astype(np.int64) % 7).astype(np.float32)
