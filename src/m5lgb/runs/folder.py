"""The run folder. docs/run-folder.md describes its format."""

import json
import os
import platform
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import polars as pl
import yaml
from filelock import FileLock, Timeout

from m5lgb.data import storage
from m5lgb.data.chain import INDEX, Chain
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError
from m5lgb.evaluation.scores import Scores
from m5lgb.models.base import Fitted
from m5lgb.models.catalogue import forecaster
from m5lgb.models.expectation import Expectation
from m5lgb.models.forecast import Forecast
from m5lgb.runs import forecast_table
from m5lgb.runs.migrations import from_format_1
from m5lgb.runs.resuming import changes, upgraded

FORMAT = 2
MANIFEST = "manifest.json"
MODEL_FORECAST = "model_forecast.parquet"
_LOCK = ".lock"
_PACKAGES = ("m5lgb", "lightgbm", "polars", "numpy", "scipy", "scikit-learn")


class AlreadyDoneError(InputError):
    """The folder holds the finished result of this very command."""


@dataclass(frozen=True)
class Run:
    """A run folder's contents, each read when first asked for."""

    path: Path

    @classmethod
    def open(cls, path: str | Path) -> Self:
        """A finished run."""
        run = cls(Path(path).expanduser())
        if run.manifest["status"] != "finished":
            raise InputError(f"{path} did not finish. Repeat its command with output={path}.")
        return run

    @property
    def name(self) -> str:
        return str(self.manifest["name"])

    @property
    def manifest(self) -> dict[str, Any]:
        if not (self.path / MANIFEST).is_file():
            raise InputError(f"{self.path} is not a run folder: it has no {MANIFEST}.")
        manifest = self._json(MANIFEST)
        _require_format(self.path, manifest)
        return manifest

    @cached_property
    def config(self) -> dict[str, Any]:
        return dict(yaml.safe_load((self.path / "config.yaml").read_text(encoding="utf-8")))

    @cached_property
    def scores(self) -> Scores:
        return self._json("scores.json")

    @cached_property
    def chain(self) -> Chain | None:
        """The shards of a run that has them. `parts.py` opens such a run piece by piece."""
        return Chain.open(self.path / "data") if (self.path / "data" / INDEX).is_dir() else None

    @property
    def outline(self) -> Panel:
        """For the series, dates and levels alone, which any machine can hold."""
        return self.chain.outline if self.chain else self.panel

    @property
    def shape(self) -> Panel:
        """A panel with the nodes and dates of its forecasts, though perhaps not the sales."""
        return self.outline

    @cached_property
    def panel(self) -> Panel:
        if self.chain:
            return self.chain.joined()
        if not self.has_data:
            raise InputError(
                f"{self.name} holds no sales here. A model from MLflow can only predict, from "
                "sales that you give as data.path=; for the rest, give its run folder."
            )
        return Panel.from_tree(storage.load(self.path / "data"))

    def save_panel(self, panel: Panel) -> None:
        storage.save(panel.to_tree(), self.path / "data")
        vars(self)["panel"] = panel  # the report need not load a second copy

    def save_chain(self, chain: Chain) -> Chain:
        vars(self)["chain"] = saved = chain.save(self.path / "data")
        return saved

    @property
    def has_data(self) -> bool:
        """A model that was fetched from MLflow comes without its sales and forecasts."""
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
            raise InputError(f"{self.path} holds no model. Give the folder that `train` wrote.")
        return self.path / "model"

    @property
    def fitted(self) -> Fitted:
        return self._model[0]

    @property
    def expects(self) -> Expectation:
        return self._model[1]

    @cached_property
    def _model(self) -> tuple[Fitted, Expectation]:
        return load_model(self.model_path)

    @property
    def origins(self) -> list[int]:
        return [fold["origin"] for fold in self.scores["folds"]]

    @property
    def probabilities(self) -> list[float]:
        """Of the quantiles that its folds were scored on."""
        levels = self.scores["levels"]
        return [row["quantile"] for row in levels[0].get("quantiles", [])] if levels else []

    def forecast(self, origin: int | None = None) -> Forecast:
        """A fold's forecast, or the final one."""
        return forecast_table.read(self.forecast_path(origin), self.shape)

    def forecast_path(self, origin: int | None = None) -> Path:
        return self.path / ("forecast.parquet" if origin is None else f"folds/{origin}.parquet")

    @cached_property
    def trained(self) -> "Run | None":
        """The run whose models made this forecast; None if it has gone."""
        return self._follow("trained") if "run" in self.manifest["identity"] else self

    @cached_property
    def source(self) -> "Run | None":
        """The run that `predict` was given; None if there was none, or it has gone."""
        return source if (source := self._follow("source")) and source.has_data else None

    def _follow(self, pointer: str) -> "Run | None":
        if (source := self.manifest.get(pointer)) is None:
            return None
        for path in (self.path / source["relative_path"], Path(source["path"])):
            with suppress(InputError):
                if (run := Run.open(path.resolve())).stamp == source["stamp"]:
                    return run
        return None

    def pointer_from(self, folder: Path) -> dict[str, Any]:
        """What another run keeps, to find this one again though both are moved."""
        relative = self.path.resolve()
        with suppress(ValueError):  # on Windows, no path leads to another drive
            relative = Path(os.path.relpath(relative, folder.resolve()))
        paths = {"path": str(self.path.resolve()), "relative_path": relative.as_posix()}
        return paths | {
            "stamp": self.stamp,
            "name": self.name,
            "mlflow": self.manifest.get("mlflow"),
        }

    @property
    def stamp(self) -> str:
        return storage.digest(self.manifest["started"], self.manifest["identity"])

    @cached_property
    def backtests(self) -> Scores:
        """The scores of its own folds, or else of those of the model that it used."""
        return self.document("backtests.json") or self.scores

    def document(self, name: str) -> dict[str, Any] | None:
        """A JSON file that only some runs have."""
        return self._json(name) if (self.path / name).is_file() else None

    def table(self, name: str) -> pl.DataFrame | None:
        """What `save_table` kept: a CSV file's content, with its types and text exactly."""
        path = self.path / "tables" / name
        return pl.read_parquet(path, glob=False) if path.is_file() else None

    def series_table(self, name: str) -> pl.DataFrame | None:
        """A table with a row for each series of `panel`."""
        return self.table(name)

    def save_table(self, table: pl.DataFrame, name: str) -> None:
        with storage.atomic(self.path / "tables" / name) as scratch:
            table.write_parquet(scratch)

    def model_forecast(self) -> Forecast:
        """The final forecast before any overrides."""
        own = self.path / MODEL_FORECAST
        return forecast_table.read(own, self.panel) if own.is_file() else self.forecast()

    def update(self, **entries: object) -> None:
        storage.write_json(self.manifest | entries, self.path / MANIFEST)

    def _json(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads((self.path / name).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{self.path / name} is damaged ({error}). Restore it.") from None


def save_model(fitted: Fitted, expects: Expectation, folder: Path) -> None:
    fitted.forecaster.require_storable()
    settings = {"model": fitted.forecaster.plain(), "expects": expects.plain()}
    storage.save({"format": FORMAT, **settings, "state": fitted.state}, folder)


def load_model(folder: Path) -> tuple[Fitted, Expectation]:
    tree = storage.load(folder)
    _require_format(folder, tree)
    fitted = Fitted(forecaster(tree["model"]), tree["state"])
    expects = Expectation.parse(tree["expects"])
    if tree["format"] == 1:
        from_format_1(fitted, expects.frequency)
    return fitted, expects


def _require_format(folder: Path, stored: Mapping[str, Any]) -> None:
    if stored.get("format") not in range(1, FORMAT + 1):
        raise InputError(
            f"{folder} has format {stored.get('format')}, and this m5lgb reads up to format "
            f"{FORMAT}. Upgrade m5lgb to open it."
        )


def new_folder(name: str) -> Path:
    """A fresh folder under runs/, made here so that no other command takes the same."""
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{slug(name)}"
    for attempt in range(1, 10_000):
        path = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            continue
        return path
    raise InputError("No new folder could be made under runs/. Name one with output=.")


def slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")[:60] or "run"


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a folder against other commands. The lock goes with the process, even if killed."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give a folder as output=.")
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / _LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another command is writing {path}. Wait, or change output=.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def writing(
    path: Path, name: str, config: Mapping[str, Any], identity: Mapping[str, Any]
) -> Iterator[Run]:
    """A new run, or an unfinished one whose `identity` is the same. It is finished on leaving."""
    identity = json.loads(json.dumps({**identity, "m5lgb": version("m5lgb")}))
    with locked(path):
        run = Run(path)
        started = (path / MANIFEST).exists()
        if not started and any(not entry.name.startswith(".") for entry in path.iterdir()):
            raise InputError(f"{path} holds other files. Give a new or empty folder as output=.")
        if started and _has_results(run):
            _check_resumable(run, identity)
        else:
            storage.write_json(_new_manifest(name, identity), path / MANIFEST)
        _remove_partial_files(path)
        with storage.atomic(path / "config.yaml") as scratch:
            text = yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)
            scratch.write_text(text, encoding="utf-8")
        yield run
        _remove_partial_files(path)  # of workers that were killed
        run.update(status="finished", format=FORMAT)
        shutil.rmtree(path / "work", ignore_errors=True)


def differences(old: Any, new: Any, where: str = "") -> list[str]:
    """The settings in which two trees differ, each with both values."""
    return [f"{at} ({str(a)[:60]} against {str(b)[:60]})" for at, a, b in changes(old, new, where)]


def _has_results(run: Run) -> bool:
    """A command that failed before it saved anything must not block the corrected one."""
    saved = {entry.name for entry in run.path.glob("[!.]*")} - {MANIFEST, "config.yaml"}
    return run.manifest["status"] == "finished" or bool(saved)


def _check_resumable(run: Run, identity: Mapping[str, Any]) -> None:
    changed = differences(upgraded(run.manifest["identity"]), identity)
    if run.manifest["status"] == "finished":
        kind = InputError if changed else AlreadyDoneError
        raise kind(f"{run.path} holds a finished run. Choose another output=, or delete it.")
    if changed:
        raise InputError(
            f"{run.path} was started with other settings or data: {'; '.join(changed[:4])}. "
            "Repeat the first command to resume it, or choose another output=."
        )


def _new_manifest(name: str, identity: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "status": "running",
        "name": name,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "packages": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "identity": identity,
    }


def _remove_partial_files(path: Path) -> None:
    for partial in [
        *path.glob(".partial-*"),
        *path.glob("*/.partial-*"),
        *path.glob("*/*/.partial-*"),
    ]:
        if partial.is_dir():
            shutil.rmtree(partial)
        partial.unlink(missing_ok=True)
