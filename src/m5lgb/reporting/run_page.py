"""A run's report.html."""

import json
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from m5lgb.data.storage import Tree
from m5lgb.evaluation.scores import Scores, mean_of
from m5lgb.models.boosted.model import LightGBM
from m5lgb.models.importance import importance, trees
from m5lgb.models.screening.screen import screened
from m5lgb.reporting import fans, page, tables
from m5lgb.reporting.page import BLUE, GREY, ORANGE, Chart, Section, bars, line, ranked, write_page
from m5lgb.reporting.tables import level_label, scored_metrics
from m5lgb.runs.folder import Run

_NAIVE = "Seasonal naive"
_LOG_LINKS = ("tweedie", "poisson")


def write_report(run: Run) -> Path:
    makers = (_forecast, _accuracy, _calibration, _stock, _drivers, _data)
    good, sentences = verdict(run.scores, run.panel.frequency.value)
    return write_page(
        run.path / "report.html",
        [section for make in makers if (section := make(run))],
        title=run.name,
        subtitle=f"{run.panel!r}. Forecast for {run.panel.horizon} {run.panel.frequency.unit}s.",
        synthetic=run.panel.source.synthetic,
        good=good,
        verdict=sentences,
    )


def verdict(scores: Scores, frequency: str) -> tuple[bool, list[str]]:
    """Whether the run beat seasonal naive, and how it stands against it in plain words."""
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
    won = sum((own["wrmsse"] or 0) < (other["wrmsse"] or 0) for own, other in pairs)
    season = "week" if frequency == "daily" else "year"
    detail = f"Seasonal naive repeats the last {season}. "
    detail += f"This run beat it in {won} of {len(pairs)} backtests"
    if (bottom := naive["levels"][-1]["wrmsse"]) and scores["levels"][-1]["wrmsse"] is not None:
        detail += f"; for single series its {_gap(1 - scores['levels'][-1]['wrmsse'] / bottom)}"
    more = []
    if scores["wspl"] is not None and naive["wspl"]:
        more.append(f"The quantiles' {_gap(1 - scores['wspl'] / naive['wspl'])}.")
    if (bias := scores["bias"]) is not None:
        more.append(
            f"It forecast {abs(bias):.1%} {'more' if bias > 0 else 'fewer'} units than sold."
        )
    return gain > 0.005, [
        f"{word} seasonal naive: the {_gap(gain)}.",
        " ".join([f"{detail}.", *more]),
    ]


def _gap(gain: float) -> str:
    return f"error is {abs(gain):.0%} {'lower' if gain >= 0 else 'higher'}"


def _forecast(run: Run) -> Section:
    final = run.forecast()
    shares = [
        f"{final.probabilities[b] - final.probabilities[a]:.0%}" for a, b in fans.bands(final)
    ]
    text = [f"Shaded bands should hold {' and '.join(shares)} of outcomes."] if shares else []
    return Section("Forecast", text, series=fans.fan_series(run, final))


def _accuracy(run: Run) -> Section | None:
    scores = run.scores
    if not (metrics := scored_metrics(scores)):
        return None
    views = [_score_charts(scores, metric, run.panel.frequency.unit) for metric in metrics]
    charts = [chart for alike in zip(*views, strict=True) for chart in alike]
    dates, biases = ([fold[name] for fold in scores["folds"]] for name in ("date", "bias"))
    trace = {"type": "bar", "x": dates, "y": biases, "marker": {"color": BLUE}}
    layout = {"xaxis": {"type": "category"}, "yaxis": {"tickformat": "+.1%"}}
    charts.append(Chart("Bias by backtest: units forecast over units sold", [trace], layout, 260))
    text = (
        "WRMSSE scores the means and WSPL the quantiles; lower is better. Each series' error is "
        "measured against its usual change from one period to the next, and weighted by its sales."
    )
    table = tables.score_table("The figures, by level and backtest", scores)
    return Section("Accuracy", [text], charts, [table], folded=True)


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


def _calibration(run: Run) -> Section | None:
    if run.scores["wspl"] is None:
        return None
    levels = run.scores["levels"]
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
    return Section("Calibration", [text], [chart], [tables.interval_table(run.scores)], folded=True)


def _stock(run: Run) -> Section | None:
    path = run.path / "stock.json"
    stock = json.loads(path.read_text(encoding="utf-8")) if path.is_file() else None
    if not stock or not stock["simulation"]:
        return None
    table, policy = pl.DataFrame(stock["simulation"]), stock["settings"]
    overall, percent = table.filter(pl.col("class") == "all"), {"tickformat": ".0%"}
    names = {
        "holding_cost": ("Holding", GREY),
        "lost_sales_cost": ("Lost sales", ORANGE),
        "total_cost": ("Total", BLUE),
    }
    costs = [
        line(overall["service"].to_list(), overall[c].to_list(), *style)
        for c, style in names.items()
    ]
    costs[-1]["line"]["dash"] = "dot"  # it often lies on one of its parts
    classes = table.group_by("class", maintain_order=True)
    service = [line(t["target"].to_list(), t["service"].to_list(), name) for (name,), t in classes]
    service.append(
        line(overall["target"].to_list(), overall["target"].to_list(), "on target", GREY)
    )
    charts = [
        Chart("Cost against realised service", costs, {"xaxis": percent}),
        Chart("Realised against target service", service, {"xaxis": percent, "yaxis": percent}),
    ]
    text = (
        f"Ordering from the backtests' forecasts, with a lead time of {policy['lead_time']} and a "
        f"review period of {policy['review_period']} ({run.panel.frequency.unit}s). Service is the "
        "share of delivery cycles with no lost sale. Slow sellers exceed it: stock is whole units."
    )
    return Section(
        "Service and cost", [text], charts, [tables.stock_table(stock["simulation"])], folded=True
    )


def _drivers(run: Run) -> Section | None:
    if not run.has_model or not (members := trees(run.fitted)):
        return None
    found = next(((model, part) for model, part in members if part.same_series), None)
    gains = importance(run.fitted)
    gains = gains.filter(member=found[1].name or "model") if found else gains
    mean = (pl.col("gain").sum() / gains["member"].n_unique()).alias("gain")
    top = (
        gains.group_by("feature", maintain_order=True)
        .agg(mean)
        .sort("gain", descending=True)
        .head(12)
    )
    trace = bars(top["feature"].to_list(), top["gain"].to_list(), "Gain", BLUE)
    step = f" in {found[1].name}" if found and found[1].name else ""
    charts = [ranked(f"Feature importance{step}: share of LightGBM's gain", [trace], ".0%")]
    text = ["importance.csv has every model and feature."]
    if found:
        charts += _contributions(run, found[0], found[1].state)
        text[0] += (
            " Pushes are LightGBM's contributions (SHAP values), averaged over the days ahead."
        )
        if found[0].effects:
            text[0] += " Weekday, month and event effects are applied outside the trees."
    return Section("What drives it", text, charts)


def _contributions(run: Run, model: LightGBM, state: Tree) -> Iterator[Chart]:
    series = fans.top_sellers(run.panel, 3)
    scale = "shares of its level" if model.objective in _LOG_LINKS else "in the model's units"
    history = screened(run.fitted.forecaster, run.panel)
    for row, pushes in zip(series, model.contributions(state, history, series), strict=True):
        largest = sorted(pushes, key=lambda name: -abs(pushes[name]))[:12]
        values = [pushes[name] for name in largest]
        trace = bars(largest, values, "Push", [BLUE if value > 0 else ORANGE for value in values])
        name = ", ".join(f"{key} {run.panel.series[key][int(row)]}" for key in run.panel.keys)
        if largest:
            form = "+.1%" if model.objective in _LOG_LINKS else ""
            yield ranked(f"Pushes on {name} ({scale})", [trace], form)


def _data(run: Run) -> Section:
    panel = run.panel
    levels = ", ".join(panel.hierarchy.name(level) for level in panel.hierarchy.numbers)
    items = [repr(panel), f"Levels: {levels}", *panel.source.notes]
    items += run.manifest.get("screened", [])
    if run.origins and (left_out := run.scores["folds"][-1]["unscored_series"]):
        items.append(f"Constant, unsold or unknown series left out of the last score: {left_out:,}")
    return Section("Data", items=items)
