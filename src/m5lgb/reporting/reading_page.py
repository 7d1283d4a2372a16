"""How a table was understood, as tables and a chart."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.reading.ledger import amount
from m5lgb.reporting.page import BLUE, Chart, Section, line, write_page
from m5lgb.reporting.tables import Table

_BARS = "▁▂▃▄▅▆▇█"
_WIDTH = 72


def reading_tables(panel: Panel) -> Iterator[Table]:
    """M5 and the demo have a fixed layout, and so none."""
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
    """Those that the tables do not repeat."""
    return [n for n in panel.source.notes if not n.startswith(("Columns. ", "Ledger: ", "  "))]


def sparkline(panel: Panel, total: Floats) -> str:
    means = np.array([span.mean() for span in np.array_split(total, min(len(total), _WIDTH))])
    heights = np.ceil(means / max(means.max(), 1e-9) * len(_BARS)).astype(int)
    bars = "".join(_BARS[height - 1] if height else " " for height in heights)
    peak = f"at most {amount(total.max())} a {panel.frequency.unit}"
    return f"Total units, {peak}\n{panel.first_date} {bars} {panel.last_date}"


def write_reading_page(panel: Panel, total: Floats, path: Path) -> None:
    dates, notes = panel.dates[: panel.periods].astype(str).tolist(), notes_of(panel)
    trace = line(dates, total.tolist(), "Units", BLUE) | {"mode": "lines"}
    chart = Chart("Total units", [trace], {"yaxis": {"rangemode": "tozero"}})
    sections = [
        Section("Sales", charts=[chart], items=notes),
        Section("Reading", tables=list(reading_tables(panel))),
    ]
    head = {"title": "How the sales were read", "subtitle": f"{panel!r}.", "good": True}
    verdict = ["No question is open."]
    write_page(path, sections, synthetic=panel.source.synthetic, verdict=verdict, **head)
