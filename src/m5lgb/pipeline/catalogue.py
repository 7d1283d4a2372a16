"""Every kind of step. Importing a class is what makes its `kind` known."""

# ruff: noqa: F401

from collections.abc import Mapping
from typing import Any

from m5lgb.pipeline import agreement
from m5lgb.pipeline.recipe import Recipe, RecipeField
from m5lgb.settings import Settings
from m5lgb.steps import regressor
from m5lgb.steps.combine import blend, by_level, ensemble, level_choice, reconcile
from m5lgb.steps.intervals import borrowed, negative_binomial, quantile_blend, student_t
from m5lgb.steps.m5 import (
    autoregression,
    closest,
    differences,
    histogram,
    kalman,
    local_level,
    normal,
    ratios,
    residuals,
    smoothed,
    ssa,
)
from m5lgb.steps.m5.benchmarks import (
    automatic,
    distributions,
    intermittent,
    learned,
    naive,
    ses_quantiles,
)
from m5lgb.steps.m5.neural import kinds as networks
from m5lgb.steps.prepare.screening import screen
from m5lgb.steps.pretrained import chronos
from m5lgb.steps.standardized import step as standardized
from m5lgb.steps.statistical import last_year, level_regression, smoothing


class _Holder(Settings):
    model: RecipeField


def recipe_from(settings: Mapping[str, Any]) -> Recipe:
    """Return the recipe that plain settings describe."""
    return _Holder.parse({"model": settings}).model
