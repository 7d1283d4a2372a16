"""Every kind of step. Importing a class is what makes its `kind` known."""

# ruff: noqa: F401

from collections.abc import Mapping
from typing import Any

from m5lgb.models import regressor
from m5lgb.models.benchmarks import (
    automatic,
    distributions,
    intermittent,
    learned,
    naive,
    ses_quantiles,
)
from m5lgb.models.boosted import differences
from m5lgb.models.combine import (
    blend,
    by_level,
    closest,
    ensemble,
    level_choice,
    reconcile,
    smoothed,
)
from m5lgb.models.intervals import (
    histogram,
    negative_binomial,
    normal,
    quantile_blend,
    ratios,
    residuals,
    student_t,
)
from m5lgb.models.neural import sequences, tabular
from m5lgb.models.prepare.screening import screen
from m5lgb.models.pretrained import chronos
from m5lgb.models.statistical import (
    autoregression,
    kalman,
    last_year,
    level_regression,
    local_level,
    smoothing,
    ssa,
)
from m5lgb.recipes import agreement
from m5lgb.recipes.recipe import Recipe, RecipeField
from m5lgb.settings import Settings


class _Holder(Settings):
    model: RecipeField


def recipe_from(settings: Mapping[str, Any]) -> Recipe:
    """Return the recipe that plain settings describe."""
    return _Holder.parse({"model": settings}).model
