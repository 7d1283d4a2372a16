"""What a study leaves for its reader: a table of trials, a page, and its runs in MLflow."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from m5lgb.commands.trials import trial_table, values_of
from m5lgb.data import storage
from m5lgb.data.panel import Panel
from m5lgb.evaluation.holdout import Verdict
from m5lgb.runs import studies
from m5lgb.runs.exports import write_csv
from m5lgb.runs.mlflow_entries import Metric
from m5lgb.runs.tracking import Tracker
from m5lgb.ui.report.study_page import importances, value_text, write_study_page


@dataclass(frozen=True, eq=False)
class StudyRecord:
    study: optuna.Study
    name: str
    panel: Panel
    source: object  # the path or URL of the sales
    tracker: Tracker

    @property
    def run_id(self) -> str | None:
        """The study's MLflow run, which later commands find again."""
        run_id: str | None = self.study.user_attrs.get(self._key)
        return run_id

    @property
    def _key(self) -> str:
        return f"mlflow {storage.digest(self.tracker.store.uri)}"

    def begin(self, anew: bool = False) -> None:
        """Start the study's run. It gets its parameters at the end, when the best are known."""
        if anew or not self.run_id:
            run_id = self.tracker.start(f"tune {self.name}", {}, self._tags("study"))
            self.study.set_user_attr(self._key, run_id)
            data: dict[str, Any] = {"summary": repr(self.panel)}
            data |= {
                "fingerprint": self.panel.fingerprint,
                "synthetic": self.panel.source.synthetic,
            }
            self.tracker.name_data(run_id, data, self.source)

    def add_trial(self, trial: FrozenTrial, origins: Sequence[int]) -> None:
        metric, folds = trial.user_attrs["metric"], trial.user_attrs["folds"]
        pruned = trial.state is TrialState.PRUNED
        metrics: list[Metric] = [
            (f"fold/{metric}", score, origin) for score, origin in zip(folds, origins, strict=False)
        ]
        if not pruned:
            # Not under all_folds/, where a score without the held-out folds would pass for a run's.
            metrics += [(name, fmean(folds), 0) for name in (metric, f"all_searched/{metric}")]
            metrics.append(("objective", trial.value, 0))
        tags = self._tags("trial")
        tags |= {"mlflow.parentRunId": self.run_id or "", "state": trial.state.name.lower()}
        started = trial.datetime_start.timestamp() if trial.datetime_start else None
        run_id = self.tracker.start(_name_of(trial), values_of(trial), tags, started)
        self.tracker.finish(run_id, metrics, "KILLED" if pruned else "FINISHED")

    def conclude(
        self, chosen: FrozenTrial, verdict: Verdict | None, settings: dict[str, Any], folder: Path
    ) -> None:
        """Write the table and the page, and log them with the recommended recipe's `settings`."""
        shares, words = importances(self.study), verdict.sentences() if verdict else []
        write_csv(table := trial_table(self.study), folder / studies.TRIALS)
        write_study_page(folder / studies.PAGE, self.study, self.panel, table, shares, verdict)
        earlier, key = self.run_id, f"{self._key} recommends"
        if earlier and self.study.user_attrs.get(key, chosen.number) != chosen.number:
            self.begin(anew=True)  # since MLflow never changes a run's parameters
            self.tracker.hand_over(earlier, self.run_id)
        if self.run_id:
            self.study.set_user_attr(key, chosen.number)
        self.tracker.describe(self.run_id, settings, " ".join(words))
        files = (folder / name for name in (studies.BEST, studies.TRIALS, studies.PAGE))
        self.tracker.attach(self.run_id, *files)
        figures: dict[str, float | None] = {"best_objective": self.study.best_value}
        figures |= {"best_trial": self.study.best_trial.number, "recommended_trial": chosen.number}
        figures |= {f"importance/{name}": share for name, share in shares.items()}
        figures |= _figures(verdict) if verdict else {}
        step = len(self.study.trials)
        self.tracker.finish(self.run_id, [(name, one, step) for name, one in figures.items()])

    def _tags(self, kind: str) -> dict[str, str]:
        return {
            "command": "tune",
            "kind": kind,
            "data_fingerprint": self.panel.fingerprint,
            "data": repr(self.panel),
            "synthetic": str(self.panel.source.synthetic).lower(),
        }


def _name_of(trial: FrozenTrial) -> str:
    """Return a name such as `trial 3 num_leaves=40`, with a whole path where two end alike."""
    if trial.user_attrs.get("default"):
        return f"trial {trial.number} default"
    ends = [name.rpartition(".")[2] for name in trial.params]
    values = (
        f"{end if ends.count(end) == 1 else name}={value_text(value)}"
        for end, (name, value) in zip(ends, trial.params.items(), strict=True)
    )
    return " ".join([f"trial {trial.number}", *values])


def _figures(verdict: Verdict) -> dict[str, float | None]:
    metric = verdict.metric
    recommended = fmean(verdict.tuned if verdict.is_gain else verdict.default)
    figures = {
        metric: recommended,
        f"all_folds/{metric}": recommended,  # which places the study among the other runs
        f"baseline/{metric}": fmean(verdict.default),
        "gain": verdict.gain,
        "noise": verdict.noise,
    }
    if verdict.holdout:
        names = f"holdout/baseline_{metric}", f"holdout/best_trial_{metric}"
        figures |= dict(zip(names, verdict.scores, strict=True))
    return figures
