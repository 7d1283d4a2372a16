"""How a table was understood, as tables and a chart."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.reading.ledger import amount
from m5lgb.ui.report.page import BLUE, GREY, Chart, Section, line, write_page
from m5lgb.ui.tables import Table

_BARS = " ▁▂▃▄▅▆▇█"
_WIDTH = 72
_SMALL_DOTS = {"marker": {"size": 3}}  # a lone period between unknown ones has no line


@dataclass(frozen=True)
class Totals:
    """Of each period."""

    units: Floats  # NaN where no series' demand is known
    unknown: Floats  # the number of series whose demand is not


def sum_up(pieces: Iterable[Panel]) -> Totals:
    """Return the totals of one panel, or of all its shards."""

    def sums(piece: Panel) -> list[Any]:
        begun = np.searchsorted(np.sort(piece.listed), np.arange(piece.periods), side="right")
        return [np.nansum(piece.sales, 0, float), np.isnan(piece.sales).sum(0), begun]

    units, unknown, begun = np.sum([sums(piece) for piece in pieces], axis=0)
    return Totals(np.where(unknown >= np.maximum(begun, 1), np.nan, units), unknown)


def reading_tables(panel: Panel) -> Iterator[Table]:
    """Yield the tables of how the sales were read. M5 and the demo have none."""
    record = panel.source.reading
    if "headers" not in record:
        return
    first = record["first_rows"]
    cells = [[_shown(cell) for cell in row] for row in first.iter_rows()]
    yield Table("The first rows, as they were understood", first.columns, cells)
    roles = {
        name: role
        for role, names in record["columns"].items()
        for name in ([names] if isinstance(names, str) else names or ())
    }
    roles |= {name: f"not used: {why}" for name, why in record.get("unused", {}).items()}
    rows = [[name, roles.get(name, "not used")] for name in record["headers"]]
    yield Table("Columns", ["Column", "Role"], rows)
    yield ledger_table(panel)


def _shown(cell: object) -> str:
    return "" if cell is None else amount(cell) if isinstance(cell, float) else str(cell)


def ledger_table(panel: Panel) -> Table:
    lines = panel.source.reading["ledger"]
    used = [line for line in lines if not line["reason"].startswith("dropped")]
    sums = [_summed("Used as sales", used), _summed("In the file", lines)]
    rows = [
        [line["reason"], f"{line['rows']:,}", amount(line["units"]), line["examples"]]
        for line in [*lines, *sums]
    ]
    return Table("Ledger", ["Rows that were", "Rows", "Units", "Such as"], rows)


def _summed(reason: str, lines: list[dict[str, Any]]) -> dict[str, Any]:
    sums = {name: sum(line[name] for line in lines) for name in ("rows", "units")}
    return {"reason": reason, "examples": "", **sums}


def notes_of(panel: Panel) -> list[str]:
    """Return the reader's notes that the tables do not repeat."""
    return [n for n in panel.source.notes if not n.startswith(("Columns. ", "Ledger: ", "  "))]


def sparkline(panel: Panel, totals: Totals) -> str:
    """Return the total units as a line of bars, with ? where they are unknown."""
    spans = np.array_split(totals.units, min(panel.periods, _WIDTH))
    means = np.array([np.nan if np.isnan(span).all() else np.nanmean(span) for span in spans])
    heights = np.ceil(means / max(np.nanmax(means), 1e-9) * (len(_BARS) - 1))
    bars = "".join("?" if np.isnan(height) else _BARS[int(height)] for height in heights)
    peak = f"at most {amount(float(np.nanmax(totals.units)))} a {panel.frequency.unit}"
    return f"Total units, {peak}\n{panel.first_date} {bars} {panel.last_date}"


def write_reading_page(
    panel: Panel, totals: Totals, path: Path, questions: Sequence[str] = ()
) -> None:
    dates = panel.dates[: panel.periods].astype(str).tolist()
    units = [None if np.isnan(total) else total for total in totals.units.tolist()]
    from_zero = {"yaxis": {"rangemode": "tozero"}, "xaxis": {"range": [dates[0], dates[-1]]}}
    charts = [Chart("Total units", [line(dates, units, "Units", BLUE) | _SMALL_DOTS], from_zero)]
    verdict = ["This is a proposal.", *questions] if questions else ["No question is open."]
    if periods := np.count_nonzero(totals.unknown):
        bars = {"type": "bar", "x": dates, "y": totals.unknown.tolist(), "marker": {"color": GREY}}
        charts.append(Chart("Series whose demand is unknown", [bars], from_zero))
        verdict.append(
            f"In {periods:,} of the {panel.periods:,} {panel.frequency.unit}s, the demand of some "
            "series is unknown. It is not taken for zero, and the total is of the others."
        )
    sections = [
        Section("Sales", charts=charts, items=notes_of(panel)),
        Section("Reading", tables=list(reading_tables(panel))),
    ]
    head = {"title": "How the sales were read", "subtitle": f"{panel!r}.", "good": not questions}
    write_page(path, sections, synthetic=panel.source.synthetic, verdict=verdict, **head)
