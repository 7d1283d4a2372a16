"""Every kind of forecaster. Importing a class is what makes its `kind` known."""

from collections.abc import Mapping
from typing import Any

from m5lgb.models.base import Forecaster, Member
from m5lgb.models.benchmarks import (  # noqa: F401
    automatic,
    distributions,
    intermittent,
    learned,
    naive,
    ses_quantiles,
)
from m5lgb.models.combine import adjust, agreement, blend, by_level, steps  # noqa: F401
from m5lgb.models.layers import (  # noqa: F401
    histogram,
    negative_binomial,
    ratios,
    residuals,
    second_opinion,
    student_t,
)
from m5lgb.models.statistical import level_regression, ssa  # noqa: F401
from m5lgb.settings import Settings


class _Holder(Settings):
    model: Member


def forecaster(settings: Mapping[str, Any]) -> Forecaster:
    """The forecaster that plain settings describe."""
    return _Holder.parse({"model": settings}).model
