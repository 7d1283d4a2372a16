"""Results as tables of text, for the terminal and the pages alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from m5lgb.evaluation.scores import METRICS, Scores


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]  # an empty row separates groups


def number(value: float | None, form: str = ".4f") -> str:
    return "-" if value is None else format(value, form)


def scored_metrics(scores: Scores) -> list[str]:
    return [metric for metric in METRICS if scores[metric] is not None]


def level_label(level: Scores) -> str:
    return f"L{level['level']} {level['name']}"


def score_table(title: str, scores: Scores) -> Table:
    """Return each score beside seasonal naive's: by level, by fold and overall."""
    naive, metrics = scores["seasonal_naive"], scored_metrics(scores)

    def row(label: str, model: Scores, other: Scores, suffix: str = "") -> list[str]:
        cells = [number(side[metric + suffix]) for metric in metrics for side in (model, other)]
        errors = ["" if suffix else number(side["wape"], ".1%") for side in (model, other)]
        return [label, *errors, "" if suffix else number(model["bias"], "+.1%"), *cells]

    levels = zip(scores["levels"], naive["levels"], strict=True)
    folds = zip(scores["folds"], naive["folds"], strict=True)
    rows = [row(level_label(model), model, other) for model, other in levels]
    rows += [
        [],
        *(row(f"From {model['date']} ({model['origin']})", model, other) for model, other in folds),
    ]
    rows += [[], row("Mean", scores, naive), row("Spread", scores, naive, "_spread")]
    header = [name for metric in metrics for name in (metric.upper(), "sNaive")]
    return Table(title, ["", "Error", "sNaive", "Bias", *header], rows)


def step_table(steps: pl.DataFrame) -> Table:
    means = steps.group_by("step", "kind", maintain_order=True).agg(
        pl.count("level"), pl.mean(*METRICS, "weight", "seconds")
    )
    rows = [
        [
            step,
            kind,
            str(levels or "-"),
            *map(number, scores),
            number(weight, ".0%"),
            number(seconds, ".1f"),
        ]
        for step, kind, levels, *scores, weight, seconds in means.iter_rows()
    ]
    return Table(
        "Scores and times", ["", "Kind", "Levels", "WRMSSE", "WSPL", "Weight", "Seconds"], rows
    )


def interval_table(scores: Scores) -> Table:
    widths = [row["interval"] for row in scores["levels"][0]["intervals"]]
    rows = [
        [
            level_label(level),
            *(_coverage(row) for row in level["intervals"]),
            number(level["worst_miscalibration"], ".3f"),
            number(level["wspl"]),
            number(level["wspl_of_summed_quantiles"]),
        ]
        for level in scores["levels"]
    ]
    header = ["", *(f"Inside {width:.0%}" for width in widths), "Worst gap", "WSPL", "If summed"]
    return Table("Intervals by level", header, rows)


def _coverage(row: Scores) -> str:
    low, high = (number(row[name], ".0%") for name in ("coverage_without_ends", "coverage"))
    return high if low == high else f"{low} to {high}"


def stock_table(simulation: Sequence[dict[str, Any]]) -> Table:
    columns = {
        "target": ("Target", ".1%"),
        "stated_service": ("Stated", ".1%"),
        "service": ("Service", ".1%"),
        "fill_rate": ("Fill rate", ".1%"),
        "mean_stock": ("Stock", ",.0f"),
        "holding_cost": ("Holding", ",.2f"),
        "lost_sales_cost": ("Lost sales", ",.2f"),
        "waste_cost": ("Waste", ",.2f"),
        "total_cost": ("Total", ",.2f"),
    }
    for name in ("stated_service", "waste_cost"):  # shown only where they apply
        if not any(row[name] for row in simulation):
            del columns[name]
    rows: list[list[str]] = []
    for row in simulation:
        if rows and rows[-1][0] != row["class"]:
            rows.append([])
        cells = [number(row[name], form) for name, (_, form) in columns.items()]
        rows.append([row["class"], cells[0] if row["target"] else "cheapest", *cells[1:]])
    header = ["Class", *(title for title, _ in columns.values())]
    return Table("Simulated service and cost, per fold", header, rows)


def comparison_tables(comparison: dict[str, Any], metric: str) -> Iterator[Table]:
    runs, ranks = (comparison["metrics"][metric][key] for key in ("runs", "ranks"))
    title = metric.upper()
    forms = {
        "score": ".4f",
        "seeds": "d",
        "spread": ".4f",
        "gain": "+.1%",
        "seconds_per_origin": ",.1f",
    }
    rows = [
        [run["name"], *(number(run[name], form) for name, form in forms.items())] for run in runs
    ]
    header = ["", title, "Seeds", "Spread", "Gain", "Seconds an origin"]
    yield Table(f"{title}, and the gain over {comparison['benchmark']}", header, rows)
    if differences := comparison["metrics"][metric]["differences"]:
        header = ["", "Against", "Difference", "95% interval", "Verdict"]
        rows = [
            [d["name"], d["against"], f"{d['difference']:+.4f}", interval(d), d["verdict"]]
            for d in differences
        ]
        yield Table(f"Paired differences in {title}; below zero is better", header, rows)
    counts, weights = comparison["class_counts"], comparison["class_weights"]
    parts = {
        "levels": "level",
        "quantiles": "quantile",
        "classes": f"demand class ({weights} weights)",
    }
    for breakdown, label in parts.items():
        if keys := dict.fromkeys(key for run in runs for key in run[breakdown]):
            labels = {
                key: f"{key} ({counts[key]:,})" if breakdown == "classes" else key for key in keys
            }
            rows = [
                [labels[key], *(number(run[breakdown].get(key)) for run in runs)] for key in keys
            ]
            yield Table(f"{title} by {label}", ["", *(run["name"] for run in runs)], rows)
    if ranks:
        rows = [
            [r["name"], f"{r['mean_rank']:.3f}", f"{r['low']:.3f} to {r['high']:.3f}"]
            for r in ranks
        ]
        header = ["", "Mean rank", "Nemenyi interval"]
        yield Table(f"Ranks by {title[1:]} over {ranks[0]['series']:,} series", header, rows)
    for breakdown in ("class", "quantile"):
        tests = comparison["metrics"][metric][f"ranks_by_{breakdown}"]
        if rows := [_rank_row(label, test, runs) for label, test in tests.items() if test]:
            header = ["", *(run["name"] for run in runs)]
            yield Table(f"Mean ranks by {breakdown}", header, rows)


def interval(difference: dict[str, Any]) -> str:
    low, high = difference["low"], difference["high"]
    return "-" if low is None else f"{low:+.4f} to {high:+.4f}"


def _rank_row(
    label: str, ranks: Sequence[dict[str, Any]], runs: Sequence[dict[str, Any]]
) -> list[str]:
    cells = {r["name"]: f"{r['mean_rank']:.2f}" for r in ranks}
    return [label, *(cells[run["name"]] for run in runs)]


def service_table(stock: dict[str, list[dict[str, Any]]]) -> Table:
    """Return several runs' simulated service and costs as one table."""
    table = stock_table([row | {"class": name} for name, rows in stock.items() for row in rows])
    return Table(table.title, ["Run", *table.header[1:]], table.rows)
