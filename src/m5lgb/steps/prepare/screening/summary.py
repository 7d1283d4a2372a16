"""The screen's findings as a table and in words, so that a planner can object to them."""

import numpy as np
import polars as pl

from m5lgb.data.arrays import Ints, chunks, known_mean, runs
from m5lgb.data.panel import Panel
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.screening.screen import Findings

_SILENT_DAYS = 28
_MISSED_UNITS = 50
_WRITTEN_OFF = 0.2  # of what a series used to sell
_EXAMPLES = 3
_SAID = {
    "closed": "Spans taken for a closure or shutdown, and not learned from",
    "will close": "Spans forecast as closed, as they were before",
    "bulk order": "Sales taken for a one-off bulk order, and not learned from",
    "stopped": "Series that have stopped selling, and are forecast to sell little",
}


def series_findings(
    history: Panel, findings: Findings, screened: Panel, forecast: Forecast
) -> pl.DataFrame:
    return pl.concat([_bulk(history, findings), _stopped(screened, forecast)])


def in_words(table: pl.DataFrame) -> list[str]:
    def example(where: str, first: object, last: object) -> str:
        return f"{where} on {first}" if first == last else f"{where} from {first} to {last}"

    notes = []
    for (finding,), rows in table.group_by("finding", maintain_order=True):
        examples = "; ".join(example(*row) for row in rows.drop("finding").head(_EXAMPLES).rows())
        more = "; see screened.csv" * (rows.height > _EXAMPLES)
        notes.append(f"{_SAID[finding]}: {rows.height:,} ({examples}{more})")
    return notes


def closure_findings(history: Panel, findings: Findings) -> list[pl.DataFrame]:
    store, leaders = history.roles.get("store"), np.unique(findings.stores, return_index=True)[1]
    names = _names(history, leaders, (store,)) if store else ["everything"]
    closed, everywhere = findings.closed.copy(), findings.closed.all(axis=0)
    if len(names) > 1:
        closed, names = np.vstack([closed & ~everywhere, everywhere]), [*names, "every store"]
    tables, ahead = [], np.arange(len(history.dates)) >= history.periods
    for finding, flags in (("closed", closed & ~ahead), ("will close", closed & ahead)):
        spans = sorted(runs(flags), key=lambda run: (run[1].start - run[1].stop, -run[1].start))
        first, last = np.array([(s.start, s.stop - 1) for _, s in spans], int).reshape(-1, 2).T
        tables.append(_rows(history, finding, [names[row] for row, _ in spans], first, last))
    return tables


def _bulk(history: Panel, findings: Findings) -> pl.DataFrame:
    order = np.argsort(-history.sales[findings.bulk_series, findings.bulk_periods], kind="stable")
    series, periods = findings.bulk_series[order], findings.bulk_periods[order]
    return _rows(history, "bulk order", _names(history, series, history.keys), periods, periods)


def _stopped(history: Panel, forecast: Forecast) -> pl.DataFrame:
    year, parts = history.frequency.year, []
    for rows in chunks(len(history)):
        demand = history.demand(rows, year)
        silent = ~np.logical_or.accumulate(demand[:, ::-1] > 0, axis=1)[:, ::-1]
        zeros, rate = (silent & (demand == 0)).sum(1), known_mean(np.where(silent, np.nan, demand))
        parts.append([silent.sum(axis=1), zeros, rate])
    silence, zeros, rate = np.concatenate(parts, axis=1)
    stopped = (zeros >= history.frequency.periods(_SILENT_DAYS)) & (zeros * rate > _MISSED_UNITS)
    stopped &= forecast.mean[history.hierarchy.bottom].mean(axis=1) < _WRITTEN_OFF * rate
    series = np.flatnonzero(stopped)[np.argsort(-rate[stopped], kind="stable")]
    first, last = history.periods - silence[series].astype(int), series * 0 + history.periods - 1
    return _rows(history, "stopped", _names(history, series, history.keys), first, last)


def _names(history: Panel, series: Ints, keys: tuple[str, ...]) -> list[str]:
    rows = history.series.select(keys)[series].rows()
    return [", ".join(f"{k} {v}" for k, v in zip(keys, row, strict=True)) for row in rows]


def _rows(history: Panel, finding: str, where: list[str], first: Ints, last: Ints) -> pl.DataFrame:
    values = [[finding] * len(where), where, history.dates[first], history.dates[last]]
    schema = {"finding": pl.String, "where": pl.String, "from": pl.Date, "to": pl.Date}
    return pl.DataFrame(dict(zip(schema, values, strict=True)), schema)
