"""The page that `tune` writes: the verdict, Optuna's plots and the trials."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import optuna
import polars as pl
from optuna.trial import TrialState

from m5lgb.data.panel import Panel
from m5lgb.evaluation.holdout import Verdict
from m5lgb.ui.report.page import BLUE, Chart, Section, bars, ranked, text, write_page
from m5lgb.ui.tables import Table

_FEWEST_TRIALS = 4  # whole ones, under which importances would be a toss of a coin
_ABOUT = "Scores are on the folds that the search saw, and lower is better."


def value_text(value: object) -> str:
    if value is None:
        return "null"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def importances(study: optuna.Study) -> dict[str, float]:
    """Return each setting's share in the differences between trials, largest first."""
    whole = study.get_trials(False, [TrialState.COMPLETE])
    # The default may lie outside the space, which Optuna would take for a conditional one.
    drawn = [trial for trial in whole if trial.params.keys() == whole[-1].params.keys()]
    if len(drawn) < _FEWEST_TRIALS or len({trial.value for trial in drawn}) < 2:
        return {}
    (inside := optuna.create_study()).add_trials(drawn)
    shares = optuna.importance.get_param_importances(inside)
    return {name: float(share) for name, share in shares.items()}


def write_study_page(
    path: Path,
    study: optuna.Study,
    panel: Panel,
    trials: pl.DataFrame,
    shares: Mapping[str, float],
    verdict: Verdict | None,
) -> Path:
    plots = optuna.visualization
    charts = [_chart("The best score so far", plots.plot_optimization_history(study))]
    if shares:
        trace = bars(list(shares), list(shares.values()), "Importance", BLUE)
        charts.append(ranked("Which settings mattered", [trace], ".0%"))
        charts += [_chart(name, plots.plot_slice(study, [name])) for name in shares]
    rows = [list(map(value_text, row)) for row in trials.rows()]
    return write_page(
        path,
        [Section("Trials", [_ABOUT], charts, [Table("All trials", trials.columns, rows)])],
        title="Study",
        subtitle=f"{panel!r}.",
        synthetic=panel.source.synthetic,
        good=bool(verdict and verdict.is_gain),
        verdict=verdict.sentences() if verdict else [f"Trial {study.best_trial.number} did best."],
    )


def _chart(title: str, figure: Any) -> Chart:
    traces = json.loads(figure.to_json())["data"]
    for trace in traces:
        if isinstance(trace.get("x"), list):
            trace["x"] = [text(x) if isinstance(x, str) else x for x in trace["x"]]
    return Chart(title, traces, {"xaxis": {"type": figure.layout.xaxis.type or "-"}})
