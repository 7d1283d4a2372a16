"""Fitting a recipe to one history, and forecasting with what it learned."""

from m5lgb.data.panel import Panel
from m5lgb.engines.work import Work
from m5lgb.models.base import Fitted, Forecaster
from m5lgb.models.forecast import Forecast
from m5lgb.recipes.runner import Runner


def fit(recipe: Forecaster, history: Panel, work: Work | None = None) -> Fitted:
    """Return the recipe with what each step learns from a panel cut at the origin."""
    return Fitted(recipe, Runner.of(recipe, history, work).fit())


def predict(fitted: Fitted, history: Panel, work: Work | None = None) -> Forecast:
    """Return the forecast of the periods after a history, which may be newer than the fit's."""
    return Runner.of(fitted.forecaster, history, work, fitted.state).forecast()


def fit_predict(recipe: Forecaster, history: Panel, work: Work | None = None) -> Forecast:
    """Return the forecast of a recipe that learns from this very history."""
    return predict(fit(recipe, history, work), history, work)
