"""Reviews, exceptions and differences as tables of text."""

from collections.abc import Iterator

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.planning.difference import Difference
from m5lgb.planning.nodes import label
from m5lgb.planning.review import Review
from m5lgb.ui.tables import Table, level_label, number
from m5lgb.ui.words import units

MOST_OVERRIDES = 200  # in a report, whose reader will look through no more


def truncation_note(overrides: int, file: str) -> str:
    """Return what a table's title must add if it shows only the first overrides."""
    return f": the first {MOST_OVERRIDES} of {overrides:,} in {file}" * (overrides > MOST_OVERRIDES)


def review_tables(review: Review) -> Iterator[Table]:
    bands = list(review["levels"][-1]["bands"])

    def row(level: Review) -> list[str]:
        then = level["backtests"] or {"wape": None, "bands": dict.fromkeys(bands)}
        errors = (
            number(value, ".1%") for value in (level["wape"], then["wape"], level["naive_wape"])
        )
        held = (number(side["bands"].get(b), ".0%") for b in bands for side in (level, then))
        return [level_label(level), *errors, number(level["bias"], "+.1%"), *held]

    held = (name for band in bands for name in (f"In {float(band):.0%} band", "Backtests"))
    header = ["", "Error", "Backtests", "sNaive", "Bias", *held]
    yield Table("Error (WAPE), bias and bands, by level", header, list(map(row, review["levels"])))
    if changes := review.get("overrides"):
        verdicts = {True: "helped", False: "did not help", None: "no sales yet"}
        rows = [
            [
                override["series"],
                override["note"],
                *(units(override[n]) for n in ("error_with", "error_without")),
                verdicts[override["helped"]],
            ]
            for override in changes["rows"][:MOST_OVERRIDES]
        ]
        title = "Overrides: error in units" + truncation_note(len(changes["rows"]), "review.json")
        yield Table(title, ["", "Note", "With", "Without", ""], rows)


def exception_table(exceptions: pl.DataFrame, panel: Panel, most: int) -> Table:
    rows = [
        [
            label(panel.keys, row),
            row["reason"],
            units(row["forecast"]),
            units(row["sold"])
            if row.get("new_forecast") is None
            else f"now {units(row['new_forecast'])}",
            units(row["at_stake"]),
        ]
        for row in exceptions.head(most).iter_rows(named=True)
    ]
    stake = "Units at stake" if panel.prices is None else "Money at stake"
    title = f"Most worth a look ({len(rows)} of {exceptions.height:,}, all in exceptions.csv)"
    return Table(title, ["", "Reason", "Forecast", "Sold", stake], rows)


def difference_tables(difference: Difference) -> Iterator[Table]:
    if not difference["movers"]:
        return
    levels = [
        [
            level_label(level),
            f"{level['moved']:,} of {level['series']:,}",
            units(level["up"], "+"),
            units(level["down"], "+"),
        ]
        for level in difference["levels"]
    ]
    yield Table("Change by level", ["", "Moved", "Units up", "Units down"], levels)
    money = ["Revenue"] if difference.get("revenue") else []
    movers = [
        [
            mover["series"],
            *(units(mover[name]) for name in ("before", "after")),
            units(mover["change"], "+"),
            number(mover["change"] / mover["before"] if mover["before"] else None, "+.0%"),
            *(units(mover["revenue_change"], "+") for _ in money),
        ]
        for mover in difference["movers"]
    ]
    header = ["", "Before", "After", "Units", "Change", *money]
    yield Table("The series that move most", header, movers)
