"""An Optuna study over a recipe's settings."""

import logging
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, median, stdev
from typing import Any, Literal

import optuna
import polars as pl
from optuna.trial import FrozenTrial, TrialState
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt
from sqlalchemy.exc import OperationalError

from m5lgb.commands.job import Listener
from m5lgb.commands.space import Build, Dimension, check_space
from m5lgb.commands.train import TrainJob
from m5lgb.data import storage
from m5lgb.data.copies import LocalPath
from m5lgb.data.panel import Panel
from m5lgb.data.window import Window
from m5lgb.errors import InputError
from m5lgb.evaluation.scores import Scored
from m5lgb.execution.choice import open_engine
from m5lgb.execution.work import Work
from m5lgb.pipeline.fitting import fit_predict
from m5lgb.reading.source import read
from m5lgb.runs import studies
from m5lgb.runs.mlflow_entries import Metric
from m5lgb.runs.tracking import Tracker
from m5lgb.runs.writing import locked
from m5lgb.settings import Settings
from m5lgb.ui.tables import Table
from m5lgb.ui.terminal import say, show

log = logging.getLogger(__name__)
_DONE = (TrialState.COMPLETE, TrialState.PRUNED)
_FIRST_TRIALS = 5  # that are never pruned
_MOST_FAILURES = 10  # in a row, after which the fault is not in the values drawn


class Tuning(Settings):
    trials: PositiveInt = 20  # in all, counting those of earlier commands
    metric: Literal["wrmsse", "wspl"] | None = None  # by default WSPL if there are quantiles
    spread_weight: NonNegativeFloat = 0.0
    prune: bool = True
    seed: NonNegativeInt = 0


class TuneJob(TrainJob):
    output: LocalPath | None = None  # a study is an SQLite file
    repeats: int = Field(1, ge=1, le=1)  # a trial has one seed
    tune: Tuning = Tuning()
    sweep: dict[str, Dimension] = Field(min_length=1)  # by the setting's dotted name

    def identity(self, panel: Panel) -> dict[str, Any]:
        if not (self.cv.folds or self.cv.origins):
            raise InputError("Trials are scored on folds. Set cv.folds to 1 or more.")
        search = self.model_dump(
            mode="json", include={"sweep": True, "tune": {"metric", "spread_weight"}}
        )
        return super().identity(panel) | search | {"data": panel.fingerprint}


@dataclass(frozen=True, eq=False)
class _Objective:
    job: TuneJob
    build: Build
    windows: Sequence[Window]
    work: Work

    def __call__(self, trial: optuna.Trial) -> float:
        model = self.build({name: d.suggest(trial, name) for name, d in self.job.sweep.items()})
        folds: list[float] = []
        for step, window in enumerate(self.windows):
            forecast = fit_predict(model, window.seen, self.work).after(window.gap)
            metric = self.job.tune.metric or ("wspl" if forecast.probabilities else "wrmsse")
            if (score := Scored(window, forecast).headline()[metric]) is None:
                raise InputError(f"This recipe and data give no {metric}. Change tune.metric.")
            folds.append(score)
            trial.set_user_attr("metric", metric)
            trial.set_user_attr("folds", folds)
            trial.report(fmean(folds), step)
            if len(folds) < len(self.windows) and trial.should_prune():
                raise optuna.TrialPruned
        return fmean(folds) + self.job.tune.spread_weight * (stdev(folds) if folds[1:] else 0)


def run(
    job: TuneJob, listener: Listener, name: str, build: Build, sales: Panel | None = None
) -> tuple[FrozenTrial, Path]:
    """Return the study's best trial and its folder. It is called `name` unless the job has one."""
    check_space(job.sweep, build)
    if sales is None:
        listener.has_read(sales := read(job.data, job.horizon))
    name = job.name or name
    folder = job.output or studies.default_folder(name, job.identity(sales))
    listener.began(folder)
    return _tune(job, build, sales, folder, name, listener), folder


def summarize(job: TuneJob, result: tuple[FrozenTrial, Path]) -> None:
    best, folder = result
    say(f"Study: {folder}")
    rows = (
        [setting, f"{v:.4g}" if isinstance(v, float) else str(v)]
        for setting, v in best.params.items()
    )
    title = f"Best: trial {best.number}, objective {best.value:.6f}"
    show(Table(title, ["Setting", "Value"], list(rows)))
    say(f"Train it with: m5lgb train +experiment={shlex.quote(str(folder / 'best.yaml'))}")


def _tune(
    job: TuneJob, build: Build, panel: Panel, folder: Path, name: str, listener: Listener
) -> FrozenTrial:
    """Run the trials that the study still lacks, and write the best as an experiment file."""
    identity, tracker = job.identity(panel), Tracker(job.tracking)
    windows = job.cv.windows(panel)
    with locked(folder), _quietly(), _database_errors(folder), open_engine(job.engine) as engine:
        study = _open_study(job, folder, identity)
        parent = _parent_run(study, tracker, job, name, panel)
        work = Work(engine, job.cache, listener.tasks, keep_features=True)
        try:
            while (done := len(study.get_trials(states=_DONE))) < job.tune.trials:
                listener.stage(f"Trial {done + 1} of {job.tune.trials}", done, job.tune.trials)
                if _try_one(study, _Objective(job, build, windows, work)):
                    _announce(study.trials[-1], windows, tracker, parent, panel, listener)
                    _write_best(job, build, study.best_trial, folder)
            _write_best(job, build, study.best_trial, folder)
            tracker.attach(parent, folder / studies.BEST)
        except BaseException:
            tracker.finish(parent, [], "FAILED")
            raise
        tracker.finish(parent, [("best_objective", study.best_value, len(study.trials))])
        return study.best_trial


def _try_one(study: optuna.Study, objective: _Objective) -> bool:
    """Run one trial, and return whether it succeeded. A failed trial does not end the study."""
    # Seeded by the count of all trials, so that neither a resume nor a failure repeats a draw.
    seed = (objective.job.tune.seed * 100_003 + len(study.trials)) % 2**32  # NumPy's limit
    study.sampler = optuna.samplers.TPESampler(seed=seed)
    try:
        study.optimize(objective, n_trials=1)
    except (ValueError, ArithmeticError) as error:
        latest = study.trials[-_MOST_FAILURES:]
        if sum(trial.state is TrialState.FAIL for trial in latest) == _MOST_FAILURES:
            raise
        log.warning("Trial %d failed with %s: %s", latest[-1].number, latest[-1].params, error)
        return False
    return True


class _FoldPruner(optuna.pruners.BasePruner):
    """Prunes by the latest fold. Optuna's median pruner would spare one good first fold."""

    def prune(self, study: optuna.Study, trial: FrozenTrial) -> bool:
        step, whole = trial.last_step or 0, study.get_trials(False, [TrialState.COMPLETE])
        others = [
            other.intermediate_values[step] for other in whole if step in other.intermediate_values
        ]
        return len(others) >= _FIRST_TRIALS and trial.intermediate_values[step] > median(others)


@contextmanager
def _quietly() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(verbosity)


@contextmanager
def _database_errors(folder: Path) -> Iterator[None]:
    """Raise SQLite's errors, which is how a full disk shows here, as an `OSError`."""
    try:
        yield
    except (OperationalError, optuna.exceptions.StorageInternalError) as error:
        reason = getattr(error, "orig", None) or getattr(error.__cause__, "orig", error)
        raise OSError(f"{folder / 'study.db'} cannot be written: {reason}") from None


def _open_study(job: TuneJob, folder: Path, identity: dict[str, Any]) -> optuna.Study:
    studies.begin(folder, identity)
    pruner = _FoldPruner() if job.tune.prune else optuna.pruners.NopPruner()
    study = optuna.create_study(
        storage=_database(folder), study_name="m5lgb", pruner=pruner, load_if_exists=True
    )
    if (done := len(study.get_trials(states=_DONE))) < job.tune.trials:
        studies.require_resumable(folder)
    # The folder's lock is ours, so a trial still marked as running belongs to a dead process.
    for trial in study.get_trials(states=[TrialState.RUNNING]):
        study.tell(trial.number, state=TrialState.FAIL)
    if done:
        log.info("Resuming the study in %s after %d trials.", folder, done)
    return study


def _database(folder: Path) -> str:
    path = (folder / "study.db").absolute().as_posix()
    return "sqlite:///" + path.replace("%", "%25").replace("?", "%3F")


def trial_table(folder: Path) -> pl.DataFrame:
    trials = optuna.load_study(study_name="m5lgb", storage=_database(folder)).trials
    rows = [
        {"trial": t.number, "state": t.state.name.lower(), "score": t.value, **t.params}
        for t in trials
    ]
    return pl.DataFrame(rows, infer_schema_length=None, strict=False)


def _tags(panel: Panel, kind: str) -> dict[str, str]:
    return {
        "command": "tune",
        "kind": kind,
        "data_fingerprint": panel.fingerprint,
        "data": repr(panel),
        "synthetic": str(panel.source.synthetic).lower(),
    }


def _parent_run(
    study: optuna.Study, tracker: Tracker, job: TuneJob, name: str, panel: Panel
) -> str | None:
    key = f"mlflow {storage.digest(tracker.uri)}"
    if not study.user_attrs.get(key):
        study.set_user_attr(key, tracker.start(f"tune {name}", job.plain(), _tags(panel, "study")))
        data: dict[str, Any] = {"summary": repr(panel), "fingerprint": panel.fingerprint}
        data["synthetic"] = panel.source.synthetic
        tracker.name_data(study.user_attrs[key], data, job.data.path)
    return study.user_attrs[key]  # type: ignore[no-any-return]


def _announce(
    trial: FrozenTrial,
    windows: Sequence[Window],
    tracker: Tracker,
    parent: str | None,
    panel: Panel,
    listener: Listener,
) -> None:
    metric, folds = trial.user_attrs["metric"], trial.user_attrs["folds"]
    pruned = trial.state is TrialState.PRUNED
    label = f"Trial {trial.number}" + (f", pruned after fold {len(folds)}" if pruned else "")
    listener.scored(label, {"wrmsse": None, "wspl": None, metric: fmean(folds)})
    metrics: list[Metric] = [
        (f"fold/{metric}", s, w.origin) for s, w in zip(folds, windows, strict=False)
    ]
    metrics += [] if pruned else [("objective", trial.value, 0), (metric, fmean(folds), 0)]
    tags = _tags(panel, "trial")
    tags |= {"mlflow.parentRunId": parent or "", "state": trial.state.name.lower()}
    started = trial.datetime_start.timestamp() if trial.datetime_start else None
    tracker.finish(tracker.start(f"trial {trial.number}", trial.params, tags, started), metrics)


def _write_best(job: TuneJob, build: Build, best: FrozenTrial, folder: Path) -> None:
    """Write the whole recipe with the study's data and folds, so that `train` gives its score."""
    settings = job.model_dump(mode="json", include={"data", "horizon", "cv"}, exclude_defaults=True)
    model = build(best.params).plain()
    experiment = {"defaults": [{"override /model": None}], **settings, "model": model}
    score = f"{best.user_attrs['metric']} {fmean(best.user_attrs['folds']):.6f}"
    studies.write_best(folder, best.number, score, experiment)
