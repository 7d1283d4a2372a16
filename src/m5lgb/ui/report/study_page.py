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
from m5lgb.ui.report.page import BLUE, GREY, Chart, Section, bars, ranked, text, write_page
from m5lgb.ui.tables import Table

_FEWEST_TRIALS = 4  # whole ones, under which importances would be a toss of a coin
_ABOUT = (
    "Scores are on the folds that the search saw, and lower is better. The dashed line is trial 0, "
    "the default recipe. With few trials, the settings' importances are rough."
)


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
    # Optuna's default, PED-ANOVA, looks at the best tenth, which in a short study is one trial.
    fanova = optuna.importance.FanovaImportanceEvaluator(seed=0)
    shares = optuna.importance.get_param_importances(inside, evaluator=fanova)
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
    history = plots.plot_optimization_history(study, target_name="Score")
    history.update_traces(name="Best so far", line_shape="hv", selector={"mode": "lines"})
    charts = [_chart("Score by trial", history, study)]
    if shares:
        trace = bars(list(shares), list(shares.values()), "Importance", BLUE)
        charts.append(ranked("Which settings mattered", [trace], ".0%"))
        charts += [_chart(f"Score by {n}", plots.plot_slice(study, [n]), study) for n in shares]
    ordered = trials.sort(pl.col("state") != "complete", "score", "trial", nulls_last=True)
    rows = [list(map(value_text, row)) for row in ordered.rows()]
    table = Table("All trials, best first", trials.columns, rows)
    return write_page(
        path,
        [Section("Trials", [_ABOUT], charts, [table])],
        title="Study",
        subtitle=f"{panel!r}.",
        synthetic=panel.source.synthetic,
        good=bool(verdict and verdict.is_gain),
        verdict=verdict.sentences() if verdict else [f"Trial {study.best_trial.number} did best."],
    )


def _chart(title: str, figure: Any, study: optuna.Study) -> Chart:
    """Return one of Optuna's plots in the page's style, with the default's score as a line."""
    traces = json.loads(figure.to_json())["data"]
    for trace in traces:
        trace["marker"] = {"color": BLUE, "size": 8}  # Optuna's first trials are all but white
        if isinstance(trace.get("x"), list):  # Optuna puts quotes around a choice
            trace["x"] = [text(x.strip("'")) if isinstance(x, str) else x for x in trace["x"]]
    default = study.trials[0].value
    line = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": default, "y1": default}
    layout = {
        "xaxis": {"type": figure.layout.xaxis.type or "-", "zeroline": False},
        "shapes": [line | {"layer": "below", "line": {"color": GREY, "dash": "dash"}}],
    }
    return Chart(title, traces, layout)
