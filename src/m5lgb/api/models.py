"""A fitted recipe, in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from m5lgb.api.inputs import RecipeLike, horizon_asked, panel_of, recipe_of, table_or_path
from m5lgb.api.outputs import figure, in_own_terms
from m5lgb.commands.newer_sales import settings_of
from m5lgb.data.panel import Panel
from m5lgb.data.storage import INDEX
from m5lgb.errors import InputError
from m5lgb.execution.work import Work
from m5lgb.inventory.trial import Ordering
from m5lgb.pipeline import fitting
from m5lgb.pipeline.explaining import Lines, explain
from m5lgb.pipeline.fitting import Fitted
from m5lgb.pipeline.importance import importance, member, members
from m5lgb.planning.drivers import driver_table
from m5lgb.planning.nodes import find_node, series_with
from m5lgb.reading.proposal import OpenQuestions
from m5lgb.reading.sheet import Reading
from m5lgb.reading.values.ids import ask_if_respelt
from m5lgb.runs.finding import find_run
from m5lgb.runs.folder import load_model, save_model
from m5lgb.runs.forecast_table import to_table
from m5lgb.runs.ordering import order_table
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.steps.expectation import Expectation
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.lightgbm.inside import Trees
from m5lgb.ui.progress import OneLine


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fitted recipe. Get one from `fit` or `load`."""

    _fitted: Fitted
    _expects: Expectation
    _latest: dict[str, Forecast] = field(default_factory=dict)  # by the data's fingerprint
    _latest_lines: dict[str, Lines | None] = field(default_factory=dict)

    def __repr__(self) -> str:
        expects = self._expects
        return (
            f"<Model {self._fitted.recipe.kind}: {expects.horizon} {expects.frequency.unit}s "
            f"ahead by {', '.join(expects.levels[-1])}, fitted to {expects.last_date}>"
        )

    def predict(self, data: Panel, *, own_names: bool = False) -> pl.DataFrame:
        """Return the forecast of the periods after `data`, as a table like `forecast.parquet`.

        Args:
            data: Sales from `read`. They may be newer than those that were fitted.
            own_names: Leave out the sums, and give the columns the names and types of the table
                that was read.
        """
        history, forecast = self._forecast(data)
        table = to_table(history, forecast)
        return in_own_terms(table, history) if own_names else table

    def plot(self, data: Panel, /, **keys: object) -> Any:
        """Return a Plotly figure of one series or sum, as in `plot(sales, store="north")`.

        Args:
            data: Sales from `read`. They may be newer than those that were fitted.
            keys: A value for each key or attribute that names the series or sum. With none, the
                total.
        """
        history, forecast = self._forecast(data)
        return figure(history, keys, [(history.periods, forecast)])

    def drivers(self, data: Panel, /, **keys: object) -> pl.DataFrame:
        """Return the units that level, season, weekday and the other drivers add to a forecast.

        Args:
            data: Sales from `read`. They may be newer than those that were fitted.
            keys: A value for each key or attribute that names the series or sum. With none, the
                total.
        """
        history, forecast = self._forecast(data)
        node = find_node(history, keys)
        return driver_table(history, node, self._lines(data), forecast.mean[node])

    def orders(
        self, data: Panel, positions: Any = None, deliveries: Any = None, **settings: Any
    ) -> pl.DataFrame:
        """Return what to order, from the forecast of the periods after `data`.

        Args:
            data: Sales from `read`. They may be newer than those that were fitted.
            positions: A path or frame of the keys, with the stock and each series' own terms.
            deliveries: A path or frame of the orders under way: the keys, date and quantity.
            settings: The terms of the `stock` command, such as `lead_time=3`.
        """
        ordering, tables = Ordering.parse(settings), map(table_or_path, (positions, deliveries))
        return order_table(*self._forecast(data), ordering, settings_of(data).format, *tables)

    def importance(self) -> pl.DataFrame:
        """Return each feature's share of the gain, for each LightGBM member."""
        return importance(self._fitted)

    @property
    def boosters(self) -> dict[str, dict[str, Any]]:
        """The `lightgbm.Booster`s by step and pool, as in `boosters["items"]["CA_1"]`."""
        return {name: one.trees.boosters() for name, one in members(self._fitted).items()}

    def features(self, data: Panel, *, step: str | None = None) -> pl.DataFrame:
        """Return the columns that the trees forecast from, with keys, dates and each row's `scale`.

        Args:
            data: Sales from `read`. They may be newer than those that were fitted.
            step: A LightGBM step, as `boosters` names it; by default the first for the series.
        """
        trees, history = self._inside(data, step)
        return trees.features(history)

    def training_rows(self, data: Panel, *, step: str | None = None) -> pl.DataFrame:
        """Return the columns that the trees learn from, with keys, dates, `target` and `weight`.

        Args:
            data: The sales that were fitted. Others give the rows of a fit to those.
            step: A LightGBM step, as `boosters` names it; by default the first for the series.
        """
        trees, history = self._inside(data, step)
        return trees.training_rows(history)

    def contributions(
        self, data: Panel, /, step: str | None = None, **keys: object
    ) -> pl.DataFrame:
        """Return the SHAP values of the rows of `features`. With `base` they sum to the raw score.

        Args:
            data: Sales from `read`. They may be newer than those that were fitted.
            step: A LightGBM step, as `boosters` names it; by default the first for the series.
            keys: Values of keys or attributes, which choose the series. With none, all of them.
        """
        trees, history = self._inside(data, step)
        return trees.contributions(history, series_with(history, keys))

    def save(self, folder: str | Path) -> None:
        """Store the model as text, Parquet and JSON, in a new or empty folder.

        Args:
            folder: Where to store it. `load` reads it back.
        """
        path = Path(folder).expanduser()
        if path.exists() and (path.is_file() or any(path.iterdir())):
            raise InputError(f"{path} is not empty. Save to a new folder, or delete it first.")
        save_model(self._fitted, self._expects, path)

    def _inside(self, data: Panel, step: str | None) -> tuple[Trees, Panel]:
        chosen, history = member(self._fitted, step), self._expects.conform(panel_of(data))
        self._require_same_spelling(history)
        return chosen.trees, chosen.history(history)

    def _lines(self, data: Panel) -> Lines | None:
        """Return the drivers. They are computed only on demand, since each costs a forecast."""
        history, fitted = self._expects.conform(data), self._fitted
        if history.fingerprint not in self._latest_lines:
            self._latest_lines.clear()
            with OneLine() as progress:
                work = Work(progress=progress.tasks)
                planned = fitting.begin(fitted.recipe, history, work, fitted.state)
                forecast = self._latest[history.fingerprint]
                self._latest_lines[history.fingerprint] = explain(planned, forecast)
        return self._latest_lines[history.fingerprint]

    def _forecast(self, data: Panel) -> tuple[Panel, Forecast]:
        horizon = horizon_asked(panel_of(data)) or self._expects.horizon
        if horizon > self._expects.horizon:
            raise InputError(
                f"The data was read with horizon={horizon}, but the model was fitted for "
                f"{self._expects.horizon}. Fit it again on this data, or read with no horizon."
            )
        history = self._expects.conform(data)
        self._require_same_spelling(history)
        if history.fingerprint not in self._latest:
            self._latest.clear()
            with OneLine() as progress:
                forecast = fitting.predict(self._fitted, history, Work(progress=progress.tasks))
            self._latest[history.fingerprint] = forecast
        return history.cut(horizon=horizon), self._latest[history.fingerprint].first(horizon)

    def _require_same_spelling(self, history: Panel) -> None:
        """Ask about a new id that looks like a fitted one, or it would lose what was learned."""
        fitted = (pl.Series(key, ids, pl.String) for key, ids in self._expects.ids.items())
        settings = settings_of(history)
        reading = Reading(settings.format, asked=[], ids=settings)
        ask_if_respelt(history.series, fitted, reading)
        if reading.asked:
            error = OpenQuestions(reading.asked, settings)
            error.add_note("\nTo accept the proposal: m5lgb.read(data, **error.proposal)")
            raise error


def fit(model: RecipeLike, data: Panel) -> Model:
    """Fit a recipe on all of `data`.

    Args:
        model: A recipe, or its name.
        data: Sales from `read`.

    >>> sales = read()
    >>> fit("benchmark/ses", sales).predict(sales).columns[-2:]
    ['date', 'mean']
    """
    with OneLine() as progress:
        fitted = fitting.fit(recipe_of(model), panel_of(data), Work(progress=progress.tasks))
    return Model(fitted, Expectation.from_panel(data))


def load(folder: str | Path, tracking: Mapping[str, Any] | None = None) -> Model:
    """Return a model that `Model.save` stored, or that of a run folder, a run id or a URI.

    Args:
        folder: A saved model's folder, a run folder, an MLflow run id, or a `runs:/` or `models:/`
            URI.
        tracking: Where MLflow keeps its runs, as in `{"uri": "sqlite:///mlflow.db"}`.
    """
    path = Path(folder).expanduser()
    if not (path / INDEX).is_file():
        run = find_run(str(folder), TrackingSettings.parse(tracking or {}, "tracking").uri)
        path = (run.trained or run).model_path
    return Model(*load_model(path))
