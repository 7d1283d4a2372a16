"""A request to a served model: one long frame of sales, and then of plans with no sales."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl

from m5lgb.data.hierarchy import rows_among
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.succession import Succession
from m5lgb.errors import InputError
from m5lgb.reading.grid.series import UNKNOWN, own_name
from m5lgb.reading.mapping import mapping_of
from m5lgb.reading.roles.columns import find
from m5lgb.reading.settings import Format
from m5lgb.reading.sheet import Reading
from m5lgb.reading.side.calendar import country_events, with_events
from m5lgb.reading.side.successors import with_successors
from m5lgb.reading.source import DataSettings, read
from m5lgb.runs.request_values import as_written, refuse_split_thousands, with_decimal_commas

_FILTERS = ("keep", "drop")
_OPTIONAL = ("in_stock", "closed")
# Those of `data.format` that bear on values. The others describe a file, and a request is none.
_FORMATS = (
    "dates",
    "weeks",
    "decimal",
    "separator",
    "sales",
    "skip_broken",
    "fill",
    "totals",
    "prices",
    "repeats",
    "copies",
    "joined",
)


@dataclass(frozen=True, eq=False)
class Form:
    """How the run read its sales, and what the model brings: events, attributes and successors."""

    columns: dict[str, Any]  # by role, as in `data.columns`
    settings: dict[str, Any]
    events: pl.DataFrame
    series: pl.DataFrame
    filters: Sequence[str]  # the columns by which rows are left out
    roles: Mapping[str, str]
    only: Mapping[str, Sequence[str]]  # by columns of `series`
    successors: Sequence[Mapping[str, Any]]
    whole_units: bool

    @classmethod
    def from_panel(cls, panel: Panel, data: Mapping[str, Any], whole_units: bool = False) -> Self:
        """Return the form of a run's sales, from its `data` settings and what its reader found."""
        record = panel.source.reading
        mapped = {**data, **(mapping_of(record) or {})}
        columns = dict(record.get("columns") or _columns_of(panel))
        if (mapped.get("columns") or {}).get("units") == "none":
            columns["units"] = "none"
        settings = _settings(mapped, record.get("headers", ()))
        rules = (rule for kind in _FILTERS for rule in settings[kind].items())
        return cls(
            columns,
            settings,
            panel.events,
            panel.series,
            filters=list(dict.fromkeys(name for name, values in rules if values)),
            roles=panel.roles,
            only={panel.find(name) or name: v for name, v in (data.get("only") or {}).items()},
            successors=panel.successors,
            whole_units=whole_units,
        )

    def to_tree(self) -> Tree:
        return vars(self)

    @property
    def counts_rows(self) -> bool:
        return bool(self.columns["units"] == "none")

    @property
    def required(self) -> list[str]:
        columns = self.columns
        units = None if self.counts_rows else columns["units"]
        names = [columns["date"], *columns["keys"], units, columns["price"], *columns["known"]]
        return list(dict.fromkeys(filter(None, [*names, *columns["past"], *self.filters])))

    @property
    def optional(self) -> list[str]:
        names = [*self.columns["attributes"], *(self.columns[role] for role in _OPTIONAL)]
        return [name for name in names if name and name not in self.required]

    def with_texts(self, texts: Mapping[str, Sequence[str]]) -> Self:
        form = self.settings["format"] | {"texts": texts}
        return replace(self, settings=self.settings | {"format": form})

    def read(self, request: pl.DataFrame, horizon: int, complete: bool = False) -> Panel:
        request = self._with_numbers(self._with_labels(self._with_headers(request)))
        settings = DataSettings.parse(self._settings_for(request) | {"complete": complete})
        panel = self._chosen(read(settings, horizon, sales=request))
        series, roles = self._with_attributes(panel), self.roles or panel.roles
        panel = replace(panel, series=series, roles=roles, events=self.events)
        successions = tuple(map(Succession.parse, self.successors))
        panel = self._chosen(with_successors(panel, successions, Reading(Format())))
        country = self.settings.get("country")
        return with_events(panel, country_events(panel, country)) if country else panel

    def _with_headers(self, request: pl.DataFrame) -> pl.DataFrame:
        """Return the request with the run's spelling of headers. Each filter's column is required.

        Without a filter's column, cancelled orders would count.
        """
        matches = ((find(request, name), name) for name in self.required + self.optional)
        request = request.rename({sent: name for sent, name in matches if sent})
        if lacking := [name for name in self.filters if name not in request.columns]:
            raise InputError(
                f"The run left out rows by the columns {lacking}, which this request lacks. "
                "Send them too, even if they are empty."
            )
        return request

    def _with_numbers(self, request: pl.DataFrame) -> pl.DataFrame:
        columns, form = self.columns, self.settings["format"]
        if form.get("decimal") not in ("comma", ","):
            return request
        if self.whole_units and columns["units"] in request.columns:
            refuse_split_thousands(request[columns["units"]])
        if form.get("separator") in (None, ","):  # the reader takes a frame as it did that file
            return request
        names = [columns["units"], columns["price"], *columns["past"]]
        return request.with_columns(with_decimal_commas(c) for c in request if c.name in names)

    def _with_labels(self, request: pl.DataFrame) -> pl.DataFrame:
        rules = (rule for kind in _FILTERS for rule in self.settings.get(kind, {}).items())
        spellings: dict[str, list[str]] = {}
        for name, values in rules:
            spellings[name] = [*spellings.get(name, ()), *values]
        for name in (*self.columns["keys"], *self.columns["attributes"]):
            spellings[name] = [*spellings.get(name, ()), *self.series[own_name(name)].unique()]
        return request.with_columns(
            as_written(request[name], spellings[name]) for name in spellings if name in request
        )

    def _settings_for(self, request: pl.DataFrame) -> dict[str, Any]:
        """Return the reader's settings.

        `none` keeps it from using a column that the run did not.
        """
        columns = {role: "none" if names is None else names for role, names in self.columns.items()}
        columns |= {role: "none" for role in _OPTIONAL if columns[role] not in request.columns}
        columns["attributes"] = [name for name in columns["attributes"] if name in request.columns]
        filters = {
            kind: {
                name: v for name, v in self.settings.get(kind, {}).items() if find(request, name)
            }
            for kind in _FILTERS
        }
        return self.settings | filters | {"columns": columns, "country": None, "new_items": False}

    def _chosen(self, panel: Panel) -> Panel:
        """Return the series that `data.only` chooses, or the run's if its column is absent."""
        if not self.only:
            return panel
        is_chosen = np.ones(len(panel), bool)
        for name, values in self.only.items():
            if name in panel.series.columns:
                is_chosen &= panel.series[name].is_in(values).to_numpy()
            else:
                is_chosen &= rows_among(panel.series, self.series, panel.keys) >= 0
        if not is_chosen.any():
            raise InputError(f"The run had data.only={self.only}. Send the sales of those series.")
        return panel.take(np.flatnonzero(is_chosen))

    def _with_attributes(self, panel: Panel) -> pl.DataFrame:
        """Return the series with the run's attributes. A new series gets them from its keys.

        Each attribute comes from the key that settles it, as a store settles its state.
        """
        series, keys = panel.series, list(panel.keys)
        for name in (name for name in self.series.columns if name not in series.columns):
            by = next(
                ([k] for k in keys if self.series.n_unique([k, name]) == self.series[k].n_unique()),
                keys,
            )
            series = series.join(
                self.series.select(*by, name).unique(), by, "left", maintain_order="left"
            )
        return series.select(self.series.columns).fill_null(UNKNOWN)


def _settings(mapped: Mapping[str, Any], headers: Sequence[str]) -> dict[str, Any]:
    """Return the settings that bear on a request, with filters under their real headers."""
    table, form = pl.DataFrame(schema=list(headers)), mapped.get("format") or {}
    kept = ("missing", "empty", "frequency", "country", "timezone", "counted", "respelt")
    settings = {name: mapped[name] for name in kept if name in mapped}
    for kind in _FILTERS:
        settings[kind] = {find(table, n) or n: v for n, v in (mapped.get(kind) or {}).items()}
    return settings | {"format": {name: form[name] for name in _FORMATS if name in form}}


def _columns_of(panel: Panel) -> dict[str, Any]:
    """Return the columns' roles for M5 and the demo, which have no long table of their own."""
    source = panel.source
    return {
        "date": source.date_column,
        "units": source.units_column,
        "keys": list(panel.keys),
        "price": source.price_column if panel.prices else None,
        "known": list(panel.known),
        "past": list(panel.past),
        "in_stock": None,
        "closed": "closed" if panel.closed else None,
        "attributes": [name for name in panel.series.columns if name not in panel.keys],
    }
