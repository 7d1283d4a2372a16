"""What a report says of the backtests."""

from collections.abc import Iterator

from m5lgb.data.frequency import Frequency
from m5lgb.evaluation.scores import Scores, mean_of
from m5lgb.runs.folder import STEPS, Run
from m5lgb.ui import tables
from m5lgb.ui.report import page
from m5lgb.ui.report.page import BLUE, GREY, ORANGE, Chart, Section, bars, line, ranked
from m5lgb.ui.tables import level_label, scored_metrics
from m5lgb.ui.words import accuracy_sentences

_NAIVE = "Seasonal naive"


def verdict(scores: Scores, frequency: str) -> tuple[bool, list[str]]:
    """Return whether the run beat seasonal naive, and how it stands against it in words."""
    naive = scores["seasonal_naive"]
    if scores["wrmsse"] is None or not naive["wrmsse"]:
        reason = "Seasonal naive made no error, or nothing could be scored."
        advice = (
            reason if scores["folds"] else "Train with cv.folds=4 to learn how far to trust it."
        )
        return False, ["There is no backtest score to judge this forecast by.", advice]
    gain = 1 - scores["wrmsse"] / naive["wrmsse"]
    word = "Better than" if gain > 0.005 else "Worse than" if gain < -0.005 else "No better than"
    pairs = list(zip(scores["folds"], naive["folds"], strict=True))
    won = sum((fold["wrmsse"] or 0) < (other["wrmsse"] or 0) for fold, other in pairs)
    season = "week" if frequency == "daily" else "year"
    detail = f"Seasonal naive repeats the last {season}. "
    detail += f"This run beat it in {won} of {len(pairs)} backtests"
    if (bottom := naive["levels"][-1]["wrmsse"]) and scores["levels"][-1]["wrmsse"] is not None:
        detail += (
            f"; for single series its WRMSSE {_gap(1 - scores['levels'][-1]['wrmsse'] / bottom)}"
        )
    more = []
    if scores["wspl"] is not None and naive["wspl"]:
        more.append(f"The quantiles' score (WSPL) {_gap(1 - scores['wspl'] / naive['wspl'])}.")
    if (bias := scores["bias"]) is not None:
        more.append(
            f"It forecast {abs(bias):.1%} {'more' if bias > 0 else 'fewer'} units than sold."
        )
    return gain > 0.005, [
        f"{word} seasonal naive: over all levels, its score (WRMSSE) {_gap(gain)}.",
        *filter(None, [" ".join(accuracy_sentences(scores, Frequency(frequency).unit))]),
        " ".join([f"{detail}.", *more]),
    ]


def _gap(gain: float) -> str:
    return f"is {abs(gain):.0%} {'lower' if gain >= 0 else 'higher'}"


def accuracy(run: Run) -> Section | None:
    scores = run.backtests
    if not (metrics := scored_metrics(scores)):
        return None
    views = [_score_charts(scores, metric, run.panel.frequency.unit) for metric in metrics]
    charts = list(_plain_charts(scores)) + [c for alike in zip(*views, strict=True) for c in alike]
    text = (
        "Error is the units missed, either way, over the units sold (WAPE). "
        "WRMSSE scores the means and WSPL the quantiles; lower is better. In those, an error is "
        "measured against the series' usual change between periods, and weighted by its sales."
    )
    table = tables.score_table("The figures, by level and backtest", scores)
    return Section("Accuracy", [text], charts, [table], folded=True)


def _plain_charts(scores: Scores) -> Iterator[Chart]:
    if scores["wape"] is not None:
        labels = list(map(level_label, scores["levels"]))
        sides = ((scores, "This run", BLUE), (scores["seasonal_naive"], _NAIVE, GREY))
        errors = [bars(labels, [x["wape"] for x in s["levels"]], *style) for s, *style in sides]
        yield ranked("Error by level, as a share of sales", errors, ".0%")
    dates, biases = ([fold[name] for fold in scores["folds"]] for name in ("date", "bias"))
    trace = {"type": "bar", "x": dates, "y": biases, "marker": {"color": BLUE}}
    layout = {"xaxis": {"type": "category"}, "yaxis": {"tickformat": "+.1%"}}
    yield Chart("Bias by backtest: units forecast over units sold", [trace], layout, 260)


def _score_charts(scores: Scores, metric: str, unit: str) -> Iterator[Chart]:
    sides, title = (
        ((scores, "This run", BLUE), (scores["seasonal_naive"], _NAIVE, GREY)),
        metric.upper(),
    )
    labels, dates = list(map(level_label, scores["levels"])), [f["date"] for f in scores["folds"]]
    by_level = [bars(labels, [x[metric] for x in s["levels"]], *style) for s, *style in sides]
    yield ranked(f"{title} by level", by_level)
    by_fold = [line(dates, [fold[metric] for fold in s["folds"]], *style) for s, *style in sides]
    layout = {"xaxis": {"type": "category"}, "yaxis": {"rangemode": "tozero"}}
    yield Chart(f"{title} by backtest, from its last known date", by_fold, layout, 260)
    steps = range(len(scores["folds"][0]["horizon"]))
    by_step = [
        line(
            [n + 1 for n in steps],
            [mean_of(f["horizon"][n][metric] for f in s["folds"]) for n in steps],
            *style,
        )
        for s, *style in sides
    ]
    yield Chart(f"{title} by {unit}s ahead", by_step, {"yaxis": {"rangemode": "tozero"}}, 260)


def steps(run: Run) -> Section | None:
    table = (run.backtested or run).table(STEPS)
    if table is None or table["step"].n_unique() < 2:
        return None
    text = (
        "Each step's own forecast in the backtests, averaged over the levels that it forecasts, so "
        "steps of groups compare only with each other. steps.csv has every level."
    )
    return Section("Steps", [text], tables=[tables.step_table(table)], folded=True)


def calibration(run: Run) -> Section | None:
    if run.backtests["wspl"] is None:
        return None
    levels = run.backtests["levels"]
    heat = {
        "type": "heatmap",
        "x": [f"{row['quantile']:g}" for row in levels[0]["quantiles"]],
        "y": [page.text(level_label(level)) for level in levels],
        "z": [[row["miscalibration"] for row in level["quantiles"]] for level in levels],
        "colorscale": [[0, ORANGE], [0.5, "#ffffff"], [1, BLUE]],
        "zmin": -0.25,
        "zmax": 0.25,
        "showscale": False,
        "texttemplate": "%{z:.2f}",
        "hoverinfo": "skip",
    }
    layout = {
        "xaxis": {"type": "category", "title": {"text": "Quantile"}},
        "yaxis": {"autorange": "reversed"},
    }
    text = (
        "Sales should fall under the 0.75 quantile 75% of the time. The map shows the gap: orange "
        "quantiles were too low, blue ones too high. Whole-number sales often equal a quantile, "
        "and may count on either side of it. The top levels have few points, so they are noisy."
    )
    chart = Chart(
        "Share of sales under each quantile, less its probability",
        [heat],
        layout,
        110 + 26 * len(levels),
    )
    return Section(
        "Calibration", [text], [chart], [tables.interval_table(run.backtests)], folded=True
    )
