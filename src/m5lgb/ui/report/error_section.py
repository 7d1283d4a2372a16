"""The report's section on where the backtests' error lies."""

import polars as pl

from m5lgb.data.frequency import Frequency
from m5lgb.data.window import Window
from m5lgb.evaluation.breakdown import FoldErrors, errors_by
from m5lgb.evaluation.scores import METRICS, Scored
from m5lgb.runs.folder import Run
from m5lgb.ui.report.page import Section
from m5lgb.ui.tables import Table, number

_ROWS = 10  # of each table
# Each fold's scales take a pass over all the sales. Large sales show only their latest folds,
# so that the report stays quick.
_MOST_VALUES = 20_000_000


def error_section(run: Run) -> Section | None:
    """Return the largest shares of the scores, or None for a run with shards or with no folds."""
    if run.sharded or not run.origins:
        return None
    panel = run.panel
    origins = run.origins[-max(_MOST_VALUES // panel.sales.size, 1) :]
    windows = (Window(panel, origin, inner=True) for origin in origins)
    folds = [FoldErrors.from_scored(Scored(one, run.forecast(one.origin))) for one in windows]
    keys = [panel.roles[role] for role in ("item", "store") if role in panel.roles] or [*panel.keys]
    keys += ["weekday"] * (panel.frequency is Frequency.DAILY) + ["event"]
    errors = {key: errors_by(folds, [key]) for key in keys}
    tables = [_table(key, table) for key, table in errors.items() if table.height > 1]
    text = (
        f"The {_ROWS} largest shares of the score, over the latest {len(origins)} of "
        f"{len(run.origins)} backtests. The error of a sum is shared among its series. "
        "In Python, Backtest.errors gives every row, by any keys."
    )
    return Section("Where the error is", [text], tables=tables, folded=True) if tables else None


def _table(key: str, errors: pl.DataFrame) -> Table:
    columns = {"sold": ("Sold", ",.0f"), "wape": ("WAPE", ".1%"), "bias": ("Bias", "+.1%")}
    columns |= {f"{m}_share": (f"Share of {m.upper()}", ".1%") for m in METRICS if m in errors}
    rows = [
        [
            row[errors.columns[0]] or "none",
            *(number(row[n], form) for n, (_, form) in columns.items()),
        ]
        for row in errors.head(_ROWS).iter_rows(named=True)
    ]
    return Table(f"By {key}", ["", *(title for title, _ in columns.values())], rows)
