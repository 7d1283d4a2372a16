"""Finding a series or a sum by any words of its name."""

import numpy as np
import polars as pl

from m5lgb.data.arrays import Floats, Ints
from m5lgb.data.panel import Panel
from m5lgb.planning.nodes import labels

LISTED = 50  # nodes in one list
# Letters that Unicode does not take apart into a plain one and its accent.
_LETTERS = dict(zip("łøđðħŧ\u0131", "loddhti", strict=True))
_LETTERS |= {"ß": "ss", "æ": "ae", "œ": "oe", "þ": "th"}


def searched_text(panel: Panel) -> pl.Series:
    """Return each node's name and attributes, as `matches` wants them."""
    columns = [labels(panel).str.replace_all(",", " "), *panel.hierarchy.nodes[:, 1:]]
    joined = pl.concat_str(map(pl.lit, columns), separator=" ", ignore_nulls=True)
    return " " + _folded(pl.select(joined).to_series()) + " "


def matches(texts: pl.Series, totals: Floats, query: str) -> tuple[int, Ints]:
    """Return how many texts have every word, and the best: whole words, then the largest."""
    nodes, whole = having_words(texts, query).arg_true().to_numpy(), np.zeros(len(totals))
    for word in _words(query):
        whole += texts.str.contains(f" {word} ", literal=True).to_numpy()
    return len(nodes), nodes[np.lexsort((-totals[nodes], -whole[nodes]))][:LISTED]


def having_words(texts: pl.Series, query: str) -> pl.Series:
    hits = texts.is_not_null()
    for word in _words(query):
        hits &= texts.str.contains(word, literal=True)
    return hits


def _words(query: str) -> list[str]:
    return str(_folded(pl.Series([query]))[0]).replace(",", " ").split()[:10]


def _folded(texts: pl.Series) -> pl.Series:
    """Return them without case or accents, so that eclair finds Éclair, and lodz Łódź."""
    bare = texts.str.normalize("NFKD").str.replace_all(r"[\u0300-\u036f]", "")
    return bare.str.to_lowercase().str.replace_many(_LETTERS)
