"""The one table of standardized rows, from which the network and the trees both learn."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from m5lgb.data.arrays import Bools, Floats, Ints
from m5lgb.steps.standardized.cases import Cases
from m5lgb.steps.standardized.columns import SHARED, columns_of

_IN_SAMPLE = "is in sample"
_WILD_COLUMN, _WILD_ERROR = 50, 60  # in spreads


@dataclass(frozen=True, eq=False)
class Table:
    """A row for each case and lead, on the scale of asinh, with 0 for what is unknown."""

    values: Floats
    names: Sequence[str]

    @classmethod
    def from_cases(cls, cases: Cases, is_in_sample: bool) -> Self:
        """Return the table of these cases.

        The calendar has seen the target of a row that `is_in_sample`, and so looks better there
        than it is. Pretraining shows the network both sorts, so tuning does not mislead it.
        """
        columns = dict(columns_of(cases)) | {_IN_SAMPLE: np.array(is_in_sample)}
        values = np.empty((len(columns), *cases.leads.shape), np.float32)
        for place, column in zip(values, columns.values(), strict=True):
            column = np.array(column, np.float32)
            np.putmask(column, np.isnan(column), 0)
            place[:] = np.arcsinh(column.clip(-_WILD_COLUMN, _WILD_COLUMN))
        return cls(values.reshape(len(values), -1).T, list(columns))

    @property
    def is_shared(self) -> Bools:
        """Which columns many series share at one date, so that a learner could tell it by them."""
        return np.array([name.startswith(SHARED) for name in self.names])

    def jitter(self, own: float, shared: float) -> Floats:
        """Return the deviation of the noise that training adds to each column."""
        sizes = np.where(self.is_shared, shared, own) * (np.array(self.names) != _IN_SAMPLE)
        return np.asarray(sizes, np.float32)


@dataclass(frozen=True, eq=False)
class TrainingRows:
    table: Table
    errors: Floats  # the sales less the baseline's forecast, over its spread
    floors: Floats  # the error of no sales at all
    series: Ints
    targets: Ints

    @classmethod
    def from_cases(cls, cases: Cases, sales: Floats, is_in_sample: bool) -> Self:
        """Return the rows of these cases whose targets are known in `sales` [series, periods]."""
        table, series = Table.from_cases(cases, is_in_sample), cases.series[:, None]
        sold = sales[series, np.minimum(cases.targets, sales.shape[1] - 1)]
        errors = cases.standardized(sold).clip(-_WILD_ERROR, _WILD_ERROR)
        known = (cases.targets < sales.shape[1]) & ~np.isnan(sold) & cases.has_baseline
        parts = np.broadcast_arrays(errors, -cases.forecast / cases.spread, series, cases.targets)
        return cls(Table(table.values[known.ravel()], table.names), *(x[known] for x in parts))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        table = Table(np.concatenate([part.table.values for part in parts]), parts[0].table.names)
        others = ([getattr(part, field.name) for part in parts] for field in fields(cls)[1:])
        return cls(table, *map(np.concatenate, others))

    def __len__(self) -> int:
        return len(self.errors)
