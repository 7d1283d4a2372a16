"""The run folder. It holds data only, and opening it never imports a name that it contains.

- `forecast.parquet`: `level` (from 1), the keys and attributes (null where summed over), `date`,
  `mean`, and quantiles such as `q0.005`. With overrides it has `model_mean`, and with new series
  `no_history`. `folds/ORIGIN.parquet` is the same for each fold.
- `forecast.csv`, `forecast.xlsx`: the same under your own column names. The workbook is written up
  to 500,000 rows. In CSV files, text that a spreadsheet would run as a formula gets a leading
  apostrophe.
- `scores.json`: `wrmsse`, `wspl` and their `_spread` over the folds; the series' `bias`, `wape` and
  `mae`; and these under `levels`, `folds` and `seasonal_naive`. A `predict` run has its model's as
  `backtests.json`. `repeats.json` has those of further seeds.
- `steps.csv`: each `step`'s `kind`, its `wrmsse` and `wspl` at each `level` and `level_name`,
  its `weight` in the step that combines it, and its own `seconds`, repeated on each of its rows.
- `importance.csv`: each feature's share of the gain. `curves.csv`: the learning curves.
- `elasticities.csv`: each series' response to its price with a 95% range, if prices are planned.
- `screened.csv`: what was taken for a closure, a bulk order or a stopped series.
- `drivers.parquet`: a column for each driver, and a row for each series and period.
- `mapping.yaml`, `ledger.csv`, `future.csv`: how the sales were read, and what was assumed ahead.
- `overrides.csv`, `model_forecast.parquet`: the overrides that apply, and the forecast before them.
- `review.json`, `exceptions.csv`, `track_record.json`: the review, and earlier forecasts' errors.
- `difference.json`, `difference.csv`: a what-if's change from the run that it was given.
- `orders.csv`, `orders.xlsx`, `stock.json`: the orders, their settings and the simulation.
- `report.html`: 5 to 10 MB. It charts every series and sum, up to about 1,400 at a horizon of 28.
  Larger data gets up to 200 sums, the 25 top sellers and the 25 largest errors.
- `manifest.json`: the `format`, `status`, `name`, package versions, `git` commit, the data's
  summary, `seconds`, `reused_tasks`, and links to MLflow, the plan and other runs.
- `config.yaml`, `code/`, `run.log`: the resolved settings, your own steps' modules, and the log.
- `model/`: the settings and each step's state. Features, closures and each series' own calendar
  patterns are worked out again from the sales that `predict` is given. A `predict` run has no
  model, and points to the run that has it.
- `data/`: the sales as they were read. Mind this when you share a run.
- `tables/`: what the pages show, as Parquet. `work/`: finished tasks, until the run has ended.

`model/` and `data/` each have an `index.json`. A node of it is a JSON value, a list, or an object
whose `type` is `map`, `frame` (a Parquet file), `array` (a Parquet column and its `shape`) or
`text` (a LightGBM model and its SHA-256).

With shards, the forecast, each fold and the drivers are folders that Polars and pandas read as one
table. `sums.parquet` there has the groups, and a numbered file each shard's items. `data/` has a
tree for each shard and their list in `chain/`, and `sums/` has the groups' sales and forecasts.
"""

import json
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, Self

import polars as pl
import yaml

from m5lgb.data import copies, storage
from m5lgb.data.panel import Panel
from m5lgb.data.shards import INDEX, ShardedPanel
from m5lgb.errors import InputError
from m5lgb.evaluation.folds import Folds
from m5lgb.evaluation.scores import Scores
from m5lgb.pipeline.catalogue import recipe_from
from m5lgb.pipeline.fitting import Fitted
from m5lgb.pipeline.recipe import Recipe
from m5lgb.planning.overrides import Override
from m5lgb.runs import forecast_table, formats, pointers
from m5lgb.steps.expectation import Expectation
from m5lgb.steps.forecast import Forecast

ELASTICITIES = "elasticities.csv"
MANIFEST = "manifest.json"
MODEL_FORECAST = "model_forecast.parquet"
STEPS, TRACK_RECORD = "steps.parquet", "track_record.json"
POSITIONS, BATCHES, TERMS = "positions.parquet", "batches.parquet", "terms.parquet"
REPEATS = "repeats.json"
OVERRIDES = "tables/overrides.json"
ORDERS, EXCEPTIONS, SOLD_SINCE = "orders.parquet", "exceptions.parquet", "sold_since.parquet"


@dataclass(frozen=True)
class Run:
    """A run folder's contents, each read when first asked for."""

    path: Path

    @classmethod
    def open(cls, path: str | Path) -> Self:
        """Open a finished run, and refuse any other folder."""
        run = cls(copies.working_copy(path).expanduser())
        fetch(run.path)
        if run.manifest["status"] != "finished":
            shown = copies.address(path)
            raise InputError(f"{shown} did not finish. Repeat its command with output={shown}.")
        return run

    @property
    def address(self) -> str:
        """The run's folder, or its URL if `path` is a working copy."""
        return copies.address(self.path)

    @property
    def name(self) -> str:
        return str(self.manifest["name"])

    @property
    def manifest(self) -> dict[str, Any]:
        if not (self.path / MANIFEST).is_file():
            raise InputError(f"{self.address} is not a run folder: it has no {MANIFEST}.")
        manifest = self._json(MANIFEST)
        formats.require_known(manifest, self.path)
        return manifest

    @cached_property
    def _format(self) -> int:
        return int(self.manifest["format"])

    @cached_property
    def config(self) -> dict[str, Any]:
        path = self.path / "config.yaml"
        try:
            config = dict(yaml.safe_load(path.read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError, yaml.YAMLError) as error:
            raise InputError(f"{path} is empty or damaged ({error}). Restore it.") from None
        if "data" in config:
            config["data"] = formats.upgrade_data_settings(config["data"])
        return config

    def upgraded(self, mapping: dict[str, Any]) -> dict[str, Any]:
        """Return the run's mapping as today's reader takes it."""
        return formats.upgrade_mapping(mapping, self._format)

    @cached_property
    def scores(self) -> Scores:
        return formats.upgrade_document("scores.json", self._json("scores.json"), self._format)

    @cached_property
    def sharded(self) -> ShardedPanel | None:
        """The shards of a run that has them. `parts.py` opens such a run piece by piece."""
        if not (self.path / "data" / INDEX).is_dir():
            return None
        sharded = ShardedPanel.open(self.path / "data")
        return replace(sharded, like=_with_todays_settings(sharded.like))

    @property
    def outline(self) -> Panel:
        """A panel with the run's series, dates and levels, which is small even if it has shards."""
        return self.sharded.outline if self.sharded else self.panel

    @property
    def shape(self) -> Panel:
        """A panel with the nodes and dates of its forecasts, though perhaps not the sales."""
        return self.outline

    @cached_property
    def panel(self) -> Panel:
        if self.sharded:
            return self.sharded.joined()
        if not self.has_data:
            raise InputError(
                f"{self.name} holds no sales here. A model from MLflow can only predict, from "
                "sales that you give as data.path=; for the rest, give its run folder."
            )
        return _with_todays_settings(Panel.from_tree(storage.load(self.path / "data")))

    def without_sales(self) -> storage.Tree:
        """Return its panel's levels, successors and source, as stored. No sales are read."""
        if (self.path / "data" / INDEX).is_dir():
            return dict(storage.load(self.path / "data" / INDEX, ["like"])["like"])
        return storage.load(self.path / "data", ["levels", "successors", "source"])

    @cached_property
    def last_date(self) -> date:
        """The date of its last sales, with which the summary of its data ends."""
        return date.fromisoformat(self.manifest["data"]["summary"].rpartition(" ")[2])

    def save_panel(self, panel: Panel) -> None:
        storage.save(panel.to_tree(), self.path / "data")
        vars(self)["panel"] = panel  # the report need not load a second copy

    @property
    def has_data(self) -> bool:
        """Whether the sales are here. A model from MLflow comes without its sales and forecasts."""
        return (self.path / "data").is_dir()

    @property
    def backtested(self) -> "Run | None":
        """The run that holds the folds of this one's model."""
        return self.trained if self.trained and self.trained.has_data else None

    @property
    def has_model(self) -> bool:
        return (self.path / "model").is_dir()

    @property
    def model_path(self) -> Path:
        if not self.has_model:
            raise InputError(f"{self.address} holds no model. Give the folder that `train` wrote.")
        return self.path / "model"

    @property
    def fitted(self) -> Fitted:
        return self._model[0]

    @property
    def recipe(self) -> Recipe:
        """The recipe with which its model is trained again."""
        return formats.with_todays_steps(self.fitted.recipe)

    @property
    def expects(self) -> Expectation:
        return self._model[1]

    @cached_property
    def _model(self) -> tuple[Fitted, Expectation]:
        return load_model(self.model_path)

    @property
    def cv(self) -> Folds:
        """The settings of its folds. A blend keeps only its members' gap."""
        return Folds.parse(self.config.get("cv") or {"gap": self.manifest.get("gap", 0)})

    @property
    def origins(self) -> list[int]:
        return [fold["origin"] for fold in self.scores["folds"]]

    @property
    def repeats(self) -> list[list[Scores]]:
        """Each fold's WRMSSE and WSPL with each seed but the run's own."""
        return list((self.document(REPEATS) or {}).get("seeds", []))

    @property
    def probabilities(self) -> list[float]:
        """The probabilities of the quantiles that its folds were scored on."""
        levels = self.scores["levels"]
        return [row["quantile"] for row in levels[0].get("quantiles", [])] if levels else []

    def forecast(self, origin: int | None = None) -> Forecast:
        """Return the forecast of the fold at `origin`, or the final one."""
        return forecast_table.read(self.forecast_path(origin), self.shape)

    def scan_forecast(self) -> pl.LazyFrame:
        """Return the final forecast's table, after checking that none of its files is missing."""
        path = self.forecast_path()
        count = len(self.sharded.sizes) + 1 if self.sharded else 1
        if sum(file.is_file() for file in forecast_table.files(path)) != count:
            raise InputError(f"{path} is missing, or one of its files is. Restore it from a copy.")
        return forecast_table.scan(path)

    def forecast_path(self, origin: int | None = None) -> Path:
        return self.place("forecast.parquet" if origin is None else f"folds/{origin}.parquet")

    def place(self, name: str) -> Path:
        """Return the path of a forecast's table. A part of a run overrides this with its own."""
        return self.path / name

    @cached_property
    def trained(self) -> "Run | None":
        """The run whose models made this forecast; None if it has gone."""
        return self.follow("trained") if "run" in self.manifest["identity"] else self

    @cached_property
    def source(self) -> "Run | None":
        """The run that `predict` was given; None if there was none, or it has gone."""
        return source if (source := self.follow("source")) and source.has_data else None

    def follow(self, pointer: str, *, nearby: bool = False) -> "Run | None":
        """Return the run that its manifest points to. `nearby` takes only the relative way."""
        if (source := self.manifest.get(pointer)) is None:
            return None
        for place in islice(pointers.places(source, self.path), 1 if nearby else None):
            with suppress(InputError):
                if (run := Run.open(place)).stamp == source["stamp"]:
                    return run
        return None

    def pointer_from(self, folder: Path) -> dict[str, Any]:
        """Return what a run in `folder` stores to find this one again, even if both are moved."""
        about = {"stamp": self.stamp, "name": self.name, "mlflow": self.manifest.get("mlflow")}
        return pointers.ways(self.path, folder) | about

    @property
    def stamp(self) -> str:
        return storage.digest(self.manifest["started"], self.manifest["identity"])

    @cached_property
    def backtests(self) -> Scores:
        """The scores of its own folds, or else of those of the model that it used."""
        return self.document("backtests.json") or self.scores

    def document(self, name: str) -> dict[str, Any] | None:
        """Return the content of a JSON file that only some runs have, or None."""
        if not (self.path / name).is_file():
            return None
        return formats.upgrade_document(name, self._json(name), self._format)

    def table(self, name: str) -> pl.DataFrame | None:
        """Return what `save_table` kept: a CSV file's content with exact types and text."""
        if not (path := self.path / "tables" / name).is_file():
            return None
        with forecast_table.undamaged(path):
            table = pl.read_parquet(path.read_bytes())  # at once, since a plan may replace it
            return formats.upgrade_table(name, table, self._format)

    def series_table(self, name: str) -> pl.DataFrame | None:
        """Return a table with a row for each series of `panel`."""
        return self.table(name)

    def save_table(self, table: pl.DataFrame, name: str) -> None:
        with storage.atomic(self.path / "tables" / name) as scratch:
            table.write_parquet(scratch)

    def model_forecast(self) -> Forecast:
        """Return the final forecast before any overrides."""
        return forecast_table.read(self.model_forecast_path, self.shape)

    @property
    def model_forecast_path(self) -> Path:
        path = self.place(MODEL_FORECAST)
        return path if path.exists() else self.forecast_path()

    @property
    def overrides(self) -> list[Override]:
        """The overrides that its forecast shows, in the order in which they apply."""
        if not (path := self.path / OVERRIDES).is_file():
            return list(map(Override.parse, formats.overrides_in(self.manifest)))
        try:
            return list(_overrides_in(path.read_bytes()))
        except (ValueError, LookupError, TypeError, InputError) as error:
            raise InputError(f"{path} is damaged ({error}). Restore it.") from None

    def update(self, **entries: object) -> None:
        storage.write_json(self.manifest | entries, self.path / MANIFEST)

    def _json(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads((self.path / name).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{self.path / name} is damaged ({error}). Restore it.") from None


@lru_cache(1)  # a run's report, review and files each ask for them
def _overrides_in(text: bytes) -> list[Override]:
    return list(map(Override.parse, json.loads(text)["overrides"]))


def is_run(folder: Path) -> bool:
    copies.refresh(folder / MANIFEST)
    return (folder / MANIFEST).is_file()


def fetch(folder: Path) -> None:
    """Download a run that lies in a bucket. Other folders may be large, and are left there."""
    if copies.mirror_of(folder) and (is_run(folder) or not copies.exists(folder)):
        copies.refresh(folder)


def save_model(fitted: Fitted, expects: Expectation, folder: Path) -> None:
    fitted.recipe.require_storable()
    settings = {"model": fitted.recipe.flat(), "expects": expects.plain()}
    storage.save({"format": formats.FORMAT, **settings, "state": fitted.state}, folder)


def _with_todays_settings(panel: Panel) -> Panel:
    record = panel.source.reading
    if not record.get("settings"):
        return panel
    record = {**record, "settings": formats.upgrade_data_settings(record["settings"])}
    return replace(panel, source=replace(panel.source, reading=record))


def load_model(folder: Path) -> tuple[Fitted, Expectation]:
    stored = storage.load(folder)
    tree = formats.upgrade_model(stored, formats.require_known(stored, folder))
    return Fitted(recipe_from(tree["model"]), tree["state"]), Expectation.parse(tree["expects"])
