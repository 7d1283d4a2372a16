"""From the `data` settings to a panel, whatever kind of data they name."""

import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from m5lgb.data import m5
from m5lgb.data.demo import demo
from m5lgb.data.panel import Panel
from m5lgb.errors import InputError, unknown
from m5lgb.settings import Settings


class DataSettings(Settings):
    path: Path | None = None
    until: date | str | None = None
    only: dict[str, tuple[str, ...]] = {}


def read(settings: DataSettings, horizon: int | None = None) -> Panel:
    """The data, cut at `until` and ready for a forecast of `horizon` periods."""
    panel = _select(_read_whole(settings), settings.only)
    horizon = horizon or panel.frequency.horizon
    origin = _origin(panel, settings.until)
    if origin + horizon > panel.periods + panel.horizon and (panel.prices or panel.known):
        note = (
            "Prices or promotions do not cover the horizon: the last price is carried forward, "
            "and flags are off. Give them with data.future=FILE."
        )
        panel = replace(panel, source=replace(panel.source, notes=(*panel.source.notes, note)))
    return panel.cut(origin, horizon)


def _read_whole(settings: DataSettings) -> Panel:
    if settings.path is None:
        return demo()
    path = settings.path.expanduser()
    if not path.exists():
        raise InputError(f"data.path={path} does not exist. Give a file or folder. {m5.WHERE}")
    return m5.read_m5(path)


def _select(panel: Panel, only: dict[str, tuple[str, ...]]) -> Panel:
    for name, values in only.items():
        column = panel.series[panel.columns([name], "data.only")[0]]
        for value in values:
            if value not in column:
                raise unknown(f"data.only.{name} value", value, column.drop_nulls().unique())
        panel = panel.take(column.is_in(values).arg_true().to_numpy())
    return panel


def _origin(panel: Panel, until: date | str | None) -> int:
    """The number of periods up to a date, or up to a label such as d_1913."""
    if until is None:
        return panel.periods
    if label := re.fullmatch(r"d_(\d+)", str(until)):
        origin = int(label[1])
    else:
        dates = panel.frequency.dates(np.datetime64(panel.first_date), panel.periods + 1)
        origin = int(np.searchsorted(dates, np.datetime64(_date(until)), side="right"))
    if not 1 <= origin <= panel.periods:
        raise InputError(
            f"data.until={until} is outside the sales, which run from {panel.first_date} (d_1) "
            f"to {panel.last_date} (d_{panel.periods}). Choose a date between them."
        )
    return origin


def _date(until: date | str) -> date:
    try:
        return date.fromisoformat(str(until))
    except ValueError:
        raise InputError(
            f"data.until={until} is not a date. Write it as 2016-04-24, or as d_1913 for M5."
        ) from None
