"""Calls to LightGBM: parameters, losses, early stopping, and the search over year folds."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, PositiveFloat, PositiveInt, model_validator

from m5lgb.data.arrays import Dates, Ints
from m5lgb.data.storage import Text, Tree
from m5lgb.errors import InputError
from m5lgb.execution.cores import load_lightgbm
from m5lgb.settings import Settings
from m5lgb.steps.base import Probabilities
from m5lgb.steps.lightgbm import objectives
from m5lgb.steps.lightgbm.design import Design, TrainingSet
from m5lgb.steps.lightgbm.parameters import BINNING, Value, main_names, require_effect

if TYPE_CHECKING:
    import lightgbm as lgb


class EarlyStopping(Settings):
    """Holds out the last horizon's targets, or a random share of all periods. No refit follows."""

    rounds: PositiveInt = 30  # stop after this many rounds with no gain on the held-out rows
    # Hold out this share of all periods, at random; null holds out the last horizon.
    random_share: float | None = Field(None, gt=0, lt=1)


class Search(Settings):
    """One model for each held-out calendar year, with the best of some random parameters.

    Candidates are scored by leaving out one of the remaining years at a time. Later years'
    models weigh more, 1:2:3...
    """

    years: PositiveInt = 5  # how many of the latest years are held out, each for one model
    inner_years: PositiveInt = 4  # how many of the remaining years score a candidate
    candidates: PositiveInt  # how many random sets of parameters are tried
    each_quantile: bool = True  # search for every quantile; false searches once, on the middle one
    rounds: tuple[PositiveInt, ...]  # the numbers of trees to choose from
    # For each LightGBM parameter, the values to choose from.
    params: Annotated[dict[str, tuple[Value, ...]], AfterValidator(main_names)]


class Boosting(Settings):
    # The loss that the trees minimise: tweedie, poisson, squared, l1, huber, asymmetric, quantile,
    # or the name of a function of your own.
    objective: Annotated[str, AfterValidator(objectives.known_objective)] = "tweedie"
    # For the asymmetric loss: a shortfall's cost against an excess's.
    asymmetry: PositiveFloat = 1.0
    # For the quantile loss: the probabilities, each with its own trees.
    quantiles: Probabilities = ()
    # For each probability, the share of the rows that its trees learn from; all, if it is not
    # listed.
    quantile_rows: dict[float, Annotated[float, Field(gt=0, le=1)]] = {}
    rounds: PositiveInt = 300  # boosting rounds, each of which adds a tree
    # LightGBM's own parameters, such as learning_rate and num_leaves. A misspelt one is refused.
    params: Annotated[dict[str, Value], AfterValidator(main_names)] = {}
    # Lower num_leaves and min_data_in_leaf where rows are few. Sizes chosen for millions of rows
    # would memorise a small pool, or never split it.
    suit_small_pools: bool = True
    # Allow a tree one leaf for so many periods of history. Series share their shocks, so many
    # series over few periods support only small trees too.
    periods_per_leaf: PositiveFloat | None = None
    # Stop once held-out rows no longer gain; null never stops.
    early_stopping: EarlyStopping | None = None
    search: Search | None = None  # choose parameters by a random search over held-out years
    seed: int = Field(0, ge=0)  # fixes the draw of rows and LightGBM's random choices

    @model_validator(mode="after")
    def _quantiles_go_with_their_loss(self) -> Self:
        if bool(self.quantiles) != (self.objective == "quantile"):
            raise ValueError("objective=quantile and a list of `quantiles` need each other.")
        if self.objective in ("asymmetric", *objectives.OWN) and self.params.get("linear_tree"):
            raise ValueError(
                f"linear_tree does not work with objective={self.objective}. Remove one."
            )
        if fixed := sorted(BINNING & set(self.search.params if self.search else ())):
            raise ValueError(f"{fixed[0]} cannot be searched. Set it in `params`.")
        return self

    def functions(self) -> list[object]:
        return [objectives.OWN[self.objective]] if self.objective in objectives.OWN else []


@dataclass(frozen=True, eq=False)
class Trainer:
    """Fits one pool and block. The rows are binned once, for all quantiles and candidates."""

    learner: Boosting
    design: Design
    data: TrainingSet
    dates: Dates
    horizon: int
    threads: int
    own_loss: objectives.Loss | None = None  # the user's, which a cluster's workers cannot look up

    def outputs(self) -> list[list[Tree]]:
        """Return the weighted models of the mean or of each quantile; none if nothing sold."""
        if len(self.data.label) < 20 or not self.data.label.any():
            return []
        if self.learner.early_stopping and self.learner.params.get("boosting") == "dart":
            raise InputError("LightGBM cannot stop early with boosting=dart. Remove one.")
        require_effect(self.learner.params, self.learner.objective, self.design)
        chosen: dict[int, dict[str, Any]] = {}
        alphas: tuple[float | None, ...] = self.learner.quantiles or (None,)
        try:
            return [list(self._models(alpha, chosen)) for alpha in alphas]
        except load_lightgbm().basic.LightGBMError as error:
            raise InputError(f"LightGBM refused the model's params: {error}") from None

    def _models(self, alpha: float | None, chosen: dict[int, dict[str, Any]]) -> Iterator[Tree]:
        search, rows = self.learner.search, self._thinned(alpha)
        years = np.unique(self._years)
        if search is None or len(years) < 3:
            yield _stored(self._fit_with_stopping(alpha, rows), 1)
            return
        for weight, year in enumerate(years[-search.years :], 1):
            if search.each_quantile or year not in chosen:
                chosen[year] = self._best_candidate(search, alpha, year)
            yield _stored(self._fit(alpha, rows[self._years[rows] != year], chosen[year]), weight)

    def _best_candidate(self, search: Search, alpha: float | None, year: int) -> dict[str, Any]:
        if alpha is not None and not search.each_quantile:
            alpha = self.learner.quantiles[len(self.learner.quantiles) // 2]
        rng = np.random.default_rng([self.learner.seed, year, round((alpha or 0) * 1000)])
        space = {**search.params, "num_iterations": search.rounds}
        candidates = [
            {name: values[rng.integers(len(values))] for name, values in space.items()}
            for _ in range(search.candidates)
        ]
        for candidate in candidates:
            require_effect(self.learner.params | candidate, self.learner.objective, self.design)
        rows = self._thinned(alpha)
        rows = rows[self._years[rows] != year]
        inner = np.unique(self._years[rows])[-search.inner_years :]
        return min(candidates, key=lambda c: sum(self._loss(alpha, rows, y, c) for y in inner))

    def _loss(self, alpha: float | None, rows: Ints, year: int, params: dict[str, Any]) -> float:
        held = self._years[rows] == year
        booster = self._fit(alpha, rows[~held], params)
        forecast = booster.predict(self.data.matrix[rows[held]], num_threads=self.threads)
        error = self.data.label[rows[held]] - np.asarray(forecast)
        loss = error**2 if alpha is None else np.maximum(alpha * error, (alpha - 1) * error)
        return float(loss @ self.data.weight[rows[held]])

    def _fit_with_stopping(self, alpha: float | None, rows: Ints) -> "lgb.Booster":
        stopping, target = self.learner.early_stopping, self.data.target[rows]
        if stopping is None:
            return self._fit(alpha, rows, {})
        held = target > target.max() - self.horizon
        if stopping.random_share:
            draws = np.random.default_rng(self.learner.seed).random(target.max() + 1)
            held = draws[target] < stopping.random_share
        if not held.any() or not self.data.label[rows[~held]].any():
            return self._fit(alpha, rows, {})
        return self._fit(alpha, rows[~held], {"early_stopping_round": stopping.rounds}, rows[held])

    def _fit(
        self, alpha: float | None, rows: Ints, extra: dict[str, Any], held: Ints | None = None
    ) -> "lgb.Booster":
        params = self._params(alpha, extra)
        if not self.data.label[rows].any():  # Tweedie and Poisson raise on all zeros
            params["objective"] = "regression"
        whole = len(rows) == len(self.data.label)
        booster = load_lightgbm().train(
            params,
            self._binned if whole else self._binned.subset(rows.tolist()),
            params.pop("num_iterations"),
            [] if held is None else [self._binned.subset(held.tolist())],
        )
        return _shifted(booster, self._start) if self._start else booster

    def _params(self, alpha: float | None, extra: dict[str, Any]) -> dict[str, Any]:
        learner = self.learner
        params = {**self._base, "num_iterations": learner.rounds, **learner.params, **extra}
        params["objective"] = {"squared": "regression"}.get(learner.objective, learner.objective)
        tilted = learner.objective == "asymmetric"
        if loss := objectives.asymmetric(learner.asymmetry) if tilted else self.own_loss:
            params = {"metric": "rmse", **params, "objective": objectives.for_lightgbm(loss)}
        if params.get("force_row_wise"):
            params["force_col_wise"] = False
        if params.get("bagging_fraction", 1) != 1:  # LightGBM's default frequency is never
            params.setdefault("bagging_freq", 1)
        if alpha is not None:
            params["alpha"] = alpha
        if learner.suit_small_pools:
            most_leaves = max(4, self._distinct_targets // 200)
            params["num_leaves"] = min(params.get("num_leaves", 31), most_leaves)
            most_rows = max(5, len(self.data.label) // 50)
            params["min_data_in_leaf"] = min(params.get("min_data_in_leaf", 20), most_rows)
        if learner.periods_per_leaf:
            most_leaves = max(4, int((len(self.dates) - self.horizon) / learner.periods_per_leaf))
            params["num_leaves"] = min(params.get("num_leaves", 31), most_leaves)
        return params

    def _thinned(self, alpha: float | None) -> Ints:
        share = self.learner.quantile_rows.get(alpha or 0, 1)
        draws = np.random.default_rng(self.learner.seed).random(len(self.data.label))
        return np.flatnonzero(draws < share)

    @cached_property
    def _base(self) -> dict[str, Any]:
        # Column-wise histograms make the trees the same for any number of threads.
        return {
            "seed": self.learner.seed,
            "deterministic": True,
            "force_col_wise": True,
            "feature_pre_filter": False,
            "num_threads": self.threads,
            "verbosity": -1,
        }

    @cached_property
    def _binned(self) -> "lgb.Dataset":
        binning = {name: value for name, value in self.learner.params.items() if name in BINNING}
        dataset: lgb.Dataset = load_lightgbm().Dataset(
            self.data.matrix,
            self.data.label,
            weight=None if (self.data.weight == 1).all() else self.data.weight,
            init_score=np.full(len(self.data.label), self._start) if self._start else None,
            feature_name=self.design.booster_names or "auto",
            categorical_feature=self.design.positions("category"),
            params=self._base | binning,
            free_raw_data=False,
        )
        return dataset.construct()

    @cached_property
    def _start(self) -> float:
        """Return the best constant under the asymmetric loss, and the mean under a user's.

        LightGBM would start a custom loss at 0.
        """
        if self.own_loss:
            return float(np.average(self.data.label, weights=self.data.weight))
        if self.learner.objective != "asymmetric":
            return 0.0
        label, start = self.data.label, 0.0
        for _ in range(10):
            tilt = np.where(label >= start, self.learner.asymmetry, 1)
            start = float(np.average(label, weights=tilt * self.data.weight))
        return start

    @cached_property
    def _years(self) -> Ints:
        return self.dates.astype("datetime64[Y]").astype(np.int64)[self.data.target] + 1970

    @cached_property
    def _distinct_targets(self) -> int:
        cells = self.data.series.astype(np.int64) * len(self.dates) + self.data.target
        return int(np.count_nonzero(np.diff(np.sort(cells)))) + 1


def _shifted(booster: "lgb.Booster", start: float) -> "lgb.Booster":
    """Return the model with its starting value added to the first tree, so that it stands alone."""
    for leaf in range(booster.dump_model(1)["tree_info"][0]["num_leaves"]):
        booster.set_leaf_output(0, leaf, booster.get_leaf_output(0, leaf) + start)
    return booster


def _stored(booster: "lgb.Booster", weight: int) -> Tree:
    gain = booster.feature_importance("gain").tolist()
    return {"model": booster_text(booster), "weight": weight, "gain": gain}


def booster_text(booster: "lgb.Booster") -> Text:
    """Return the trees as a model stores them."""
    # The parameters at the end name this machine's threads, and prediction needs none of them.
    return Text.from_string(booster.model_to_string().partition("\nparameters:")[0] + "\n")
