"""Pools: the sets of series that share a model."""

import json

import numpy as np

from m5lgb.data.arrays import Ints
from m5lgb.data.hierarchy import group_index
from m5lgb.data.panel import Panel


def pools_of(history: Panel, columns: list[str]) -> dict[str, Ints]:
    """Return each pool's series, under the JSON list of its keys."""
    groups = group_index(history.series, columns)
    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    names = (json.dumps([history.series[c][int(rows[0])] for c in columns]) for rows in members)
    return dict(zip(names, members, strict=True))
