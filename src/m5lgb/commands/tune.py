"""An Optuna study over a recipe's settings, and the verdict on whether it beat the recipe."""

import logging
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

import optuna
import polars as pl
from optuna.trial import FrozenTrial, TrialState
from pydantic import Field
from sqlalchemy.exc import OperationalError

from m5lgb.commands.job import Listener
from m5lgb.commands.space import Build, Dimension, check_space, settings_of
from m5lgb.commands.study_record import StudyRecord
from m5lgb.commands.train import TrainJob
from m5lgb.commands.trials import DONE, FoldPruner, Search, Tuning, trial_table, values_of
from m5lgb.data import storage
from m5lgb.data.copies import LocalPath
from m5lgb.data.panel import Panel
from m5lgb.data.window import Window
from m5lgb.databases.connecting import driver_address
from m5lgb.databases.faults import clear_errors
from m5lgb.errors import InputError
from m5lgb.evaluation.holdout import Verdict, split_origins
from m5lgb.execution.choice import open_engine
from m5lgb.execution.own_code import OwnCode
from m5lgb.execution.work import Work
from m5lgb.locations import Url, location
from m5lgb.reading.source import read
from m5lgb.runs import studies
from m5lgb.runs.tracking import Tracker
from m5lgb.runs.writing import locked
from m5lgb.ui.report.study_page import value_text
from m5lgb.ui.tables import Table
from m5lgb.ui.terminal import say, show

log = logging.getLogger(__name__)


class TuneJob(TrainJob):
    output: LocalPath | None = None  # a study is an SQLite file
    repeats: int = Field(1, ge=1, le=1)  # a trial has one seed
    tune: Tuning = Tuning()
    sweep: dict[str, Dimension] = Field(min_length=1)  # by the setting's dotted name

    def identity(self, panel: Panel) -> dict[str, Any]:
        identity = super().identity(panel)
        if not identity["origins"]:
            raise InputError("Trials are scored on folds. Set cv.folds to 1 or more.")
        _, held_out = split_origins(identity["origins"], panel.horizon, self.tune.holdout)
        search = self.model_dump(
            mode="json", include={"sweep": True, "tune": {"metric", "spread_weight"}}
        )
        return identity | search | {"data": panel.fingerprint, "holdout": len(held_out)}


@dataclass(frozen=True, eq=False)
class Outcome:
    folder: Path
    chosen: FrozenTrial  # the trial in best.yaml
    params: dict[str, Any]  # its values of the searched settings
    verdict: Verdict | None  # None if the study has no trial of the default recipe
    trials: pl.DataFrame


def run(
    job: TuneJob, listener: Listener, name: str, build: Build, sales: Panel | None = None
) -> Outcome:
    """Run the trials that a study lacks, and judge them. It is called `name` unless the job is."""
    codes = {OwnCode(one).digest for one in [job.model, *check_space(job.sweep, build)]}
    codes |= {OwnCode(job.tune).digest} - {None}
    if sales is None:
        listener.has_read(sales := read(job.data, job.horizon))
    name, identity = job.name or name, job.identity(sales)
    if len(codes) > 1:  # the space or the metric brings code of the user's
        identity["own_code"] = storage.digest(sorted(filter(None, codes)))
    recorded = identity | {"storage": job.tune.storage}
    folder = job.output or studies.default_folder(name, recorded)
    listener.began(folder)
    origins = split_origins(identity["origins"], sales.horizon, job.tune.holdout)
    searched, held_out = (
        [w for w in job.cv.windows(sales) if w.origin in part] for part in origins
    )
    with (
        locked(folder),
        _quietly(),
        _database_errors(job.tune, folder),
        open_engine(job.engine) as engine,
    ):
        study = _open_study(job.tune, folder, identity)
        work = Work(engine, job.cache, listener.tasks, keep_features=True)
        search = Search(study, job.tune, job.sweep, job.model, build, searched, work)
        record = StudyRecord(study, name, sales, job.data.path, Tracker(job.tracking))
        record.begin()
        try:
            return _tune(job, search, held_out, record, folder, listener)
        except BaseException:
            record.tracker.finish(record.run_id, [], "FAILED")
            raise


def summarize(job: TuneJob, result: Outcome) -> None:
    chosen, folder = result.chosen, result.folder
    say(f"Study: {folder}")
    for sentence in result.verdict.sentences() if result.verdict else []:
        say(sentence)
    rows = [[setting, value_text(value)] for setting, value in values_of(chosen).items()]
    title = f"Best: trial {chosen.number}, objective {chosen.value:.6f}"
    show(Table(title, ["Setting", "Value"], rows))
    say(f"Trials and plots: {folder / studies.PAGE}")
    say(f"Train it with: m5lgb train +experiment={shlex.quote(str(folder / studies.BEST))}")


def _tune(
    job: TuneJob,
    search: Search,
    held_out: Sequence[Window],
    record: StudyRecord,
    folder: Path,
    listener: Listener,
) -> Outcome:
    """Search, and write as an experiment file the best trial, or the default if it is as good."""
    study, count = search.study, job.tune.trials

    def announce_next() -> None:
        if (done := search.done) < count:
            listener.stage(f"Trial {done + 1} of {count}", done, count)

    announce_next()
    for trial in search.run():
        metric, folds = trial.user_attrs["metric"], trial.user_attrs["folds"]
        label = f"Trial {trial.number}" + ", the default" * ("default" in trial.user_attrs)
        label += f", pruned after fold {len(folds)}" * (trial.state is TrialState.PRUNED)
        listener.scored(label, {"wrmsse": None, "wspl": None, metric: fmean(folds)})
        record.add_trial(trial, [window.origin for window in search.windows])
        if trial.number == 0:  # so that a study that is cut short recommends nothing untested
            _write_best(job, search, trial, folder)
        announce_next()
    verdict = _verdict(search, held_out)
    chosen = study.trials[0] if verdict and not verdict.is_gain else study.best_trial
    _write_best(job, search, chosen, folder)
    record.conclude(
        chosen, verdict, job.plain() | {"model": search.recipe_of(chosen).plain()}, folder
    )
    params = settings_of(job.sweep, values_of(chosen))
    return Outcome(folder, chosen, params, verdict, trial_table(study))


def _verdict(search: Search, held_out: Sequence[Window]) -> Verdict | None:
    """Score only the default and the best trial on the held-out folds, which so choose no other."""
    study = search.study
    default, best = study.trials[0], study.best_trial
    if "default" not in default.user_attrs:
        return None
    best = default if best.value == default.value else best

    def on_all_folds(trial: FrozenTrial) -> list[float]:
        if (key := f"holdout of trial {trial.number}") not in study.user_attrs:
            study.set_user_attr(
                key, [search.score(search.recipe_of(trial), w)[1] for w in held_out]
            )
        return [*trial.user_attrs["folds"], *study.user_attrs[key]]

    metric = default.user_attrs["metric"]
    return Verdict(metric, best.number, on_all_folds(default), on_all_folds(best), len(held_out))


@contextmanager
def _quietly() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(verbosity)


@contextmanager
def _database_errors(tuning: Tuning, folder: Path) -> Iterator[None]:
    """Explain a shared database's errors. In study.db they mean a full disk, so an `OSError`."""
    if url := _shared_database(tuning):
        with clear_errors(url, "Check tune.storage.", optuna.exceptions.StorageInternalError):
            yield
        return
    try:
        yield
    except (OperationalError, optuna.exceptions.StorageInternalError) as error:
        reason = getattr(error, "orig", None) or getattr(error.__cause__, "orig", error)
        raise OSError(f"{folder / 'study.db'} cannot be written: {reason}") from None


def _shared_database(tuning: Tuning) -> Url | None:
    url = tuning.storage and location(tuning.storage)
    return url if isinstance(url, Url) else None


def _open_study(tuning: Tuning, folder: Path, identity: dict[str, Any]) -> optuna.Study:
    studies.begin(folder, identity | {"storage": tuning.storage})
    if url := _shared_database(tuning):  # where commands with the same settings and data meet
        address = driver_address(url).render_as_string(hide_password=False)
        name = f"m5lgb-{storage.digest(identity)[:16]}"
    else:
        path = (folder / "study.db").absolute().as_posix()
        address, name = "sqlite:///" + path.replace("%", "%25").replace("?", "%3F"), "m5lgb"
    study = optuna.create_study(
        storage=address,
        study_name=name,
        pruner=FoldPruner() if tuning.prune else optuna.pruners.NopPruner(),
        load_if_exists=True,
    )
    done = len(study.get_trials(False, DONE))
    if done < tuning.trials:
        studies.require_resumable(folder)
    # The folder's lock is ours, so a trial still running in study.db belongs to a dead process.
    for trial in [] if url else study.get_trials(states=[TrialState.RUNNING]):
        study.tell(trial.number, state=TrialState.FAIL)
    if done:
        log.info("Resuming the study in %s after %d trials.", folder, done)
    return study


def _write_best(job: TuneJob, search: Search, best: FrozenTrial, folder: Path) -> None:
    """Write the whole recipe with the study's data and folds, so that `train` gives its scores."""
    settings = job.model_dump(mode="json", include={"data", "horizon", "cv"}, exclude_defaults=True)
    model = search.recipe_of(best).plain()
    experiment = {"defaults": [{"override /model": None}], **settings, "model": model}
    score = f"{best.user_attrs['metric']} {fmean(best.user_attrs['folds']):.6f}"
    studies.write_best(folder, best.number, score, experiment)
