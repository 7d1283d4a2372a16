"""A mean of forecasts, with weights that a replay has earned them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeInt, PositiveFloat

from m5lgb.data.arrays import Floats, divide, known_mean
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.weights import scales_and_weights
from m5lgb.data.window import Window
from m5lgb.steps.base import Effects, Forecasts, Learner, Replay, Step
from m5lgb.steps.combine.evidence import (
    VELOCITY_BANDS,
    calendar_credit,
    fallen_silent,
    shrunk,
    velocity_bands,
)
from m5lgb.steps.combine.weight_fitting import Loss, SquaredLoss, fit_weights
from m5lgb.steps.combine.weighted import WeightedMembers, weighted_mean
from m5lgb.steps.forecast import Forecast

_LEAST_WEIGHT = 0.03  # a member that earns less everywhere is not worth storing and running
_PULL = 0.01  # towards the default weights: just enough to decide between members that are alike


class LearnedWeights(WeightedMembers):
    """Members with default `weights`, which a replay moves for slow, medium and fast sellers."""

    backtests: NonNegativeInt = 4  # the earlier origins to learn from; 0 keeps the defaults
    freedom: PositiveFloat = 0.2  # the prior standard deviation of each weight
    # The first member's calendar. With it, another member's weight fades where it lacks a change
    # that the calendar calls for.
    effects: Effects | None = None
    # The size of such a lacking change, as a share, at which the weight fades.
    tolerance: PositiveFloat = 0.4
    _blind: frozenset[str] = frozenset()  # the members that know nothing of offers

    def within_recipe(self, steps: Mapping[str, Step]) -> Self:
        members = {role: steps[source.name] for role, source in self.input_steps().items()}
        copy = self.model_copy()
        copy._blind = frozenset(
            role
            for role, step in members.items()
            if isinstance(step, Learner) and step.traits.univariate and step.effects is None
        )
        return copy

    @property
    def defaults(self) -> Floats:
        weights = np.array(self.listed(self.weights))
        return np.asarray(weights / weights.sum())

    def unused(self, state: Tree) -> set[str]:
        return {name for name, share in list(self.shares(state).items())[1:] if not share}

    def shares(self, state: Tree) -> dict[str, float]:
        """Return each member's mean weight over the velocity bands."""
        return {name: float(np.mean(by_band)) for name, by_band in state["weights"].items()}

    def credit(self, name: str, history: Panel, member: Forecast, base: Floats) -> Floats:
        return calendar_credit(history, member, base, self.tolerance, lifts=name in self._blind)

    def fitted_weights(self, windows: Sequence[tuple[Loss, int]], pull: float) -> Floats:
        """Return the best weights, shrunk to the defaults. A window is a loss and its cells."""
        if not windows:
            return self.defaults
        losses, cells = zip(*windows, strict=True)

        def best(chosen: Sequence[int]) -> Floats:
            return fit_weights([losses[n] for n in chosen], self.defaults, pull)

        return shrunk(best, len(windows), self.defaults, self.freedom**2, sum(cells))

    def stored(self, by_band: Sequence[Floats], present: Sequence[bool]) -> dict[str, list[float]]:
        """Return each member's weights by velocity band, with 0 for a member that earned little.

        A band that the replay lacked takes the weights of the nearest.
        """
        seen = np.flatnonzero(present) if any(present) else np.arange(len(VELOCITY_BANDS))
        weights = np.array(
            [by_band[seen[np.abs(seen - n).argmin()]] for n in range(len(VELOCITY_BANDS))]
        )
        weights *= weights.max(axis=0) >= _LEAST_WEIGHT
        weights /= weights.sum(axis=1, keepdims=True)
        return dict(zip(self.input_steps(), weights.T.tolist(), strict=True))


class Ensemble(LearnedWeights):
    """The weights of least scaled squared error in the replay, shrunk towards the defaults."""

    kind: Literal["ensemble"] = "ensemble"

    def learn(self, history: Panel, replay: Replay) -> Tree:
        windows = []
        if self.backtests and len(self.defaults) > 1:
            _, replayed = replay(list(self.input_steps()), self.backtests)
            windows = [list(self._losses(*window)) for window in replayed]
        by_band = [
            [window[n] for window in windows if window[n][1]] for n in range(len(VELOCITY_BANDS))
        ]
        weights = [self.fitted_weights(losses, _PULL) for losses in by_band]
        return {"weights": self.stored(weights, list(map(bool, by_band)))}

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        means = _means(history, forecasts)
        weights = np.array([state["weights"][name] for name in forecasts])[
            :, velocity_bands(means[0])
        ]
        credits = [self.credit(name, history, one, means[0]) for name, one in forecasts.items()]
        shares = weights[..., None] * np.array(np.broadcast_arrays(*credits, means[0])[:-1])
        shares[0] += 1 - shares.sum(axis=0)
        return Forecast.from_bottom(history.hierarchy, weighted_mean(means, shares))

    def _losses(self, window: Window, forecasts: Forecasts) -> Iterator[tuple[Loss, int]]:
        """Yield each velocity band's loss, with the number of cells in it."""
        bottom, scales = window.panel.hierarchy.bottom, scales_and_weights(window.history)
        means = _means(window.history, forecasts)
        errors = (window.sales() - means).swapaxes(0, 1)
        # Dividing by a series' root mean squared error makes the sum of squares one of RMSSEs.
        size = np.sqrt(known_mean((self.defaults @ errors) ** 2) * scales.squared[bottom])
        weights, bands = divide(scales.weights[bottom], size), velocity_bands(means[0])
        known, errors = (~np.isnan(errors[:, 0])).sum(axis=1), np.nan_to_num(errors)
        for band in range(len(VELOCITY_BANDS)):
            rows = np.flatnonzero((bands == band) & (weights > 0))
            scaled = errors[rows] * weights[rows, None, None]
            products = np.einsum("smt,snt->mn", scaled, errors[rows])
            yield SquaredLoss(products), int(known[rows].sum())


def _means(history: Panel, forecasts: Forecasts) -> Floats:
    """Return the members' means, as [members, series, horizon].

    The first member's stand in where another gives a series no spread, and for a series that has
    fallen silent.
    """
    bottom = history.hierarchy.bottom
    means = np.array([forecast.mean[bottom] for forecast in forecasts.values()])
    for mean, forecast in zip(means[1:], list(forecasts.values())[1:], strict=True):
        if forecast.quantiles is not None:
            silent = (forecast.quantiles[bottom, :, 0] == forecast.quantiles[bottom, :, -1]).all(
                axis=1
            )
            mean[silent] = means[0, silent]
    return np.where(fallen_silent(history)[:, None], means[0], means)
