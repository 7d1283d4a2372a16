"""A mean of forecasts, with weights that a replay has earned them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    model_validator,
)

from m5lgb.data.arrays import Floats, Ints, divide, known_mean
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.weights import scales_and_weights
from m5lgb.data.window import Window
from m5lgb.steps.base import Combiner, Effects, Forecasts, Input, Learner, Member, Replay, Step
from m5lgb.steps.combine.evidence import (
    VELOCITY_BANDS,
    calendar_credit,
    fallen_silent,
    shrunk,
    velocity_bands,
)
from m5lgb.steps.combine.weight_fitting import Loss, SquaredLoss, fit_weights
from m5lgb.steps.forecast import Forecast

_LEAST_WEIGHT = 0.03  # a member that earns less everywhere is not worth its final fit
_PULL = 0.01  # towards the default weights: just enough to decide between members that are alike


class Weighing(Combiner):
    """Members with default `weights`, which a replay moves for each kind of series."""

    traits = Combiner.traits.but(by_shard=True)

    members: dict[str, Member | None]  # the forecasters by name; one that is null is left out
    weights: dict[str, NonNegativeFloat] = {}  # each member's default weight; 1 if it is not listed
    backtests: NonNegativeInt = 4  # the earlier origins to learn from; 0 keeps the defaults
    freedom: PositiveFloat = 0.2  # how far a weight may well lie from its default
    # The first member's calendar. With it, another member's weight fades where it lacks a change
    # that the calendar calls for.
    effects: Effects | None = None
    # The size of such a lacking change, as a share, at which the weight fades.
    tolerance: PositiveFloat = 0.4
    _blind: frozenset[str] = frozenset()  # the members that know nothing of offers

    @model_validator(mode="after")
    def _weights_name_members(self) -> Self:
        if strangers := set(self.weights) - set(self.members):
            raise ValueError(f"{sorted(strangers)} are not among {list(self.members)}.")
        if not any(self.weights.get(name, 1) for name in self.input_steps()):
            raise ValueError("Every weight is 0. Give at least one member a positive weight.")
        return self

    def input_steps(self) -> dict[str, Input]:
        return {name: Input(member) for name, member in self.members.items() if member}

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
        weights = np.array([self.weights.get(name, 1.0) for name in self.input_steps()])
        return np.asarray(weights / weights.sum())

    def unused(self, state: Tree) -> set[str]:
        return {name for name, share in list(self.shares(state).items())[1:] if not share}

    def shares(self, state: Tree) -> dict[str, float]:
        """The mean over the kinds of series."""
        return {name: float(np.mean(by_kind)) for name, by_kind in state["weights"].items()}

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

    def stored(self, by_kind: Sequence[Floats], present: Sequence[bool]) -> dict[str, list[float]]:
        """A kind that the replay lacked takes the nearest one's weights. A trifle becomes 0."""
        seen = np.flatnonzero(present) if any(present) else np.arange(len(VELOCITY_BANDS))
        weights = np.array(
            [by_kind[seen[np.abs(seen - n).argmin()]] for n in range(len(VELOCITY_BANDS))]
        )
        weights *= weights.max(axis=0) >= _LEAST_WEIGHT
        weights /= weights.sum(axis=1, keepdims=True)
        return dict(zip(self.input_steps(), weights.T.tolist(), strict=True))


class Ensemble(Weighing):
    """The weights of least scaled squared error in the replay, shrunk towards the defaults."""

    kind: Literal["ensemble"] = "ensemble"
    members: dict[str, Member | None] = Field(min_length=1)

    def learn(self, history: Panel, replay: Replay) -> Tree:
        windows = []
        if self.backtests and len(self.defaults) > 1:
            _, replayed = replay(list(self.input_steps()), self.backtests)
            windows = [list(self._losses(*window)) for window in replayed]
        by_kind = [
            [window[n] for window in windows if window[n][1]] for n in range(len(VELOCITY_BANDS))
        ]
        weights = [self.fitted_weights(losses, _PULL) for losses in by_kind]
        return {"weights": self.stored(weights, list(map(bool, by_kind)))}

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        means = _means(history, forecasts)
        weights = np.array([state["weights"][name] for name in forecasts])[
            :, velocity_bands(means[0])
        ]
        credits = [self.credit(name, history, one, means[0]) for name, one in forecasts.items()]
        shares = weights[..., None] * np.array(np.broadcast_arrays(*credits, means[0])[:-1])
        shares[0] += 1 - shares.sum(axis=0)
        return Forecast.from_bottom(history.hierarchy, (shares * means).sum(axis=0))

    def _losses(self, window: Window, forecasts: Forecasts) -> Iterator[tuple[Loss, int]]:
        """Yield each velocity band's loss, with the number of cells in it."""
        bottom, scales = window.panel.hierarchy.bottom, scales_and_weights(window.history)
        means = _means(window.history, forecasts)
        errors = (window.sales() - means).swapaxes(0, 1)
        # Dividing by a series' root mean squared error makes the sum of squares one of RMSSEs.
        size = np.sqrt(known_mean((self.defaults @ errors) ** 2) * scales.squared[bottom])
        weights, kinds = divide(scales.weights[bottom], size), velocity_bands(means[0])
        known, errors = (~np.isnan(errors[:, 0])).sum(axis=1), np.nan_to_num(errors)
        for rows in (_of_kind(kinds, n, weights) for n in range(len(VELOCITY_BANDS))):
            scaled = errors[rows] * weights[rows, None, None]
            products = np.einsum("smt,snt->mn", scaled, errors[rows])
            yield SquaredLoss(products), int(known[rows].sum())


def _means(history: Panel, forecasts: Forecasts) -> Floats:
    """[members, series, horizon]. One that gives a series no spread has no opinion of it, and only
    the first has one of a series that has fallen silent."""
    bottom = history.hierarchy.bottom
    means = np.array([forecast.mean[bottom] for forecast in forecasts.values()])
    for mean, forecast in zip(means[1:], list(forecasts.values())[1:], strict=True):
        if forecast.quantiles is not None:
            silent = (forecast.quantiles[bottom, :, 0] == forecast.quantiles[bottom, :, -1]).all(
                axis=1
            )
            mean[silent] = means[0, silent]
    return np.where(fallen_silent(history)[:, None], means[0], means)


def _of_kind(kinds: Ints, kind: int, weights: Floats) -> Ints:
    return np.flatnonzero((kinds == kind) & (weights > 0))
