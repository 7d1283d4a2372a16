"""Known columns of text, as flags named `column=text` for all texts but a baseline.

The baseline is what holds where nothing is planned, such as "none" for a promotion.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from m5lgb.data.grid import Grid
from m5lgb.data.panel import Panel

EVERY_TEXT = ("",)  # a blank is the baseline, so each text has a flag


def folded(column: str) -> pl.Expr:
    """Return a column's texts in the form in which they are compared. A blank is ""."""
    return pl.col(column).cast(pl.String).str.strip_chars().str.to_lowercase().fill_null("")


def with_baselines(panel: Panel, texts: Mapping[str, Sequence[str]]) -> Panel:
    """Return the panel with the baselines and spellings of `texts`, as a model learned them.

    A column that `texts` lacks gets a flag for each of its texts.
    """
    known, now = dict(panel.known), dict(panel.source.texts)
    for column, (baseline, *others) in panel.source.texts.items():
        flags = {t: known[name] for t in others if (name := f"{column}={t}") in panel.known}
        if others and not flags:  # the column is not known ahead
            continue
        wanted = texts.get(column, EVERY_TEXT)
        if baseline and baseline.lower() != wanted[0].lower():
            flags[baseline] = _where_none_is_on(list(flags.values()), panel)
        spelling = {text.lower(): text for text in wanted}
        spelt = {spelling.get(text.lower(), text): grid for text, grid in flags.items()}
        spelt.pop(wanted[0], None)
        for text in wanted[1:]:  # those that these sales never have
            spelt.setdefault(text, Grid.constant(0, len(panel), len(panel.dates)))
        now[column] = [wanted[0], *sorted(spelt)]
        if list(now[column]) != [baseline, *others]:
            known = {name: grid for name, grid in known.items() if name.partition("=")[0] != column}
            known |= {f"{column}={text}": spelt[text] for text in sorted(spelt)}
    return replace(panel, known=known, source=replace(panel.source, texts=now))


def _where_none_is_on(flags: list[Grid], panel: Panel) -> Grid:
    """Return the baseline's own flag. Like any other, it is off after the table's last date."""
    is_listed = np.arange(len(panel.dates)) >= np.fmin(panel.listed, panel.periods)[:, None]
    is_stated = panel.dates <= np.datetime64(panel.source.stated_until)
    return Grid.from_values(
        (np.float32(1) - sum(grid.dense() for grid in flags)) * (is_listed & is_stated)
    )
