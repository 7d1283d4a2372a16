"""Any scikit-learn regressor in the place of LightGBM."""

from typing import Any, Literal

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.errors import InputError
from m5lgb.execution.work import Work
from m5lgb.features.base import FeatureSet, across_items, in_use
from m5lgb.features.build import Inputs, row_table, vocabulary
from m5lgb.steps.base import Effects, Learner
from m5lgb.steps.completion import from_series
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.lightgbm.design import Design, training_set
from m5lgb.steps.lightgbm.sampling import Sampling
from m5lgb.steps.lightgbm.scaling import Scaling
from m5lgb.steps.prepare.calendar.step import Calendar

# Settings are plain values, so they name an estimator that this process has been given.
_ESTIMATORS: dict[str, Any] = {}


def registered(estimator: Any) -> str:
    """Keep the estimator for this process, and return a name made of its class and parameters."""
    import joblib
    from sklearn.base import clone

    try:
        unfitted = clone(estimator)
    except TypeError:
        raise InputError(
            f"Expected a scikit-learn regressor, such as Ridge(); got {estimator!r}."
        ) from None
    name = f"{type(unfitted).__name__} {joblib.hash(unfitted)[:12]}"
    _ESTIMATORS[name] = unfitted
    return name


class Regressor(Learner):
    """One direct model for all series, on the rows, features and scaling that the trees use.

    Missing values become the column's mean, and categories are numbered. Scikit-learn can store
    a model only as a pickle, so this one lives only as long as the process.
    """

    traits = Learner.traits.but(storable=False)

    kind: Literal["regressor"] = "regressor"
    estimator: str  # the name that `m5lgb.extend.regressor` gave the scikit-learn model
    features: FeatureSet  # the model's inputs: features by name, of which a null one is left out
    effects: Effects | None = Calendar(own=True)
    # Which training rows are drawn.
    rows: Sampling = Sampling(count=200_000, half_life_days=500, revenue_power=0.5)
    # How slow and fast sellers are put on one scale, and weighted.
    scaling: Scaling = Scaling(by="level", weight_power=0.9)
    seed: int = 0  # fixes the draw of rows

    def why_not_shardable(self) -> str | None:
        return across_items(self.features)

    def learn(self, history: Panel, work: Work) -> Tree:
        features, rng = in_use(self.features), np.random.default_rng(self.seed)
        inputs = Inputs.from_history(history, features, vocabulary(history, features))
        design = Design.from_inputs(inputs, features, self.scaling)
        leads = range(1, history.horizon + 1)
        drawn = self.rows.draw(history, self.rows.rates(history), leads, rng)
        data = training_set(design, inputs, drawn, False, rng)
        fitted = self._fitted(data.matrix, data.label, data.weight) if drawn.height else None
        return {"vocabulary": inputs.vocabulary, "features": design.names, "fitted": fitted}

    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        features, rng = in_use(self.features), np.random.default_rng(self.seed)
        inputs = Inputs.from_history(history, features, state["vocabulary"])
        design = Design.from_inputs(inputs, features, self.scaling, state["features"])
        mean = np.full((len(history), history.horizon), np.nan)
        for span in inputs.spans if state["fitted"] is not None else ():
            series, step = np.divmod(np.arange(mean[span].size), history.horizon)
            rows = row_table(series, step * 0 + history.periods - 1, step + history.periods)
            matrix, scale = design.scaled(*design.raw(inputs.context(span), rows), rng)
            values = np.ravel(state["fitted"].predict(matrix)) * scale
            mean[span] = values.reshape(-1, history.horizon)
        return from_series(history, mean[..., None])

    def _fitted(self, matrix: Floats, label: Floats, weight: Floats) -> Any:
        from sklearn.base import clone
        from sklearn.impute import SimpleImputer
        from sklearn.pipeline import Pipeline
        from sklearn.utils.validation import has_fit_parameter

        if self.estimator not in _ESTIMATORS:
            raise InputError(
                f"There is no {self.estimator} here. Make it with m5lgb.extend.regressor()."
            )
        estimator = clone(_ESTIMATORS[self.estimator])
        takes_weights = has_fit_parameter(estimator, "sample_weight")
        weights = {"estimator__sample_weight": weight} if takes_weights else {}
        steps = [("gaps", SimpleImputer(keep_empty_features=True)), ("estimator", estimator)]
        return Pipeline(steps).fit(matrix.astype(np.float64), label, **weights)
