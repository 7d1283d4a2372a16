"""Quantiles averaged over several methods, and then widened or narrowed, as a replay shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat
from scipy import special

from m5lgb.data.arrays import Floats, Ints, divide
from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.data.weights import scales_and_weights
from m5lgb.data.window import Window
from m5lgb.errors import InputError
from m5lgb.steps.base import Forecasts, Replay
from m5lgb.steps.combine.ensemble import LearnedWeights
from m5lgb.steps.combine.evidence import VELOCITY_BANDS, fallen_silent, shrunk, velocity_bands
from m5lgb.steps.combine.weight_fitting import PinballLoss
from m5lgb.steps.combine.weighted import weighted_mean
from m5lgb.steps.distribution import at_probabilities
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.intervals.base import whole_numbers

_CELLS = 2500  # of a window and velocity band, drawn by weight; the few values need no more
_STRETCHES = np.linspace(-1, 1, 21)  # logarithms of those that are tried
_PULL = 0.04  # towards the default weights: moving 0.35 between two must gain 1% of the loss


class QuantileBlend(LearnedWeights):
    """The first member gives the means, the probabilities and every level's quantiles.

    A series' quantiles are the weighted mean of the members' (Vincent's average), widened where the
    members' medians disagree. Each side of the median is then stretched, by one factor at the first
    step ahead and another at the last. Sales in whole units get whole quantiles.
    """

    kind: Literal["quantile_blend"] = "quantile_blend"
    # The prior standard deviation of the log of a stretch; 0 stretches nothing.
    stretch: NonNegativeFloat = 0.3
    least_mean: NonNegativeFloat = 2.0  # series that sell less a period keep the first member's
    # How far each member's quantiles are first scaled from its own mean to the first member's.
    centring: float = Field(0.0, ge=0, le=1)

    def keeps_mean_of(self) -> str:
        return next(iter(self.input_steps()))

    def learn(self, history: Panel, replay: Replay) -> Tree:
        windows = []
        if self.backtests:
            _, replayed = replay(list(self.input_steps()), self.backtests)
            windows = [self._samples(*window) for window in replayed]
        by_band = [[w[n] for w in windows if len(w[n].truth)] for n in range(len(VELOCITY_BANDS))]
        weights = list(map(self._weights, by_band))
        stretches = [self._stretches(*pair).tolist() for pair in zip(by_band, weights, strict=True)]
        recent = history.sales[:, -history.frequency.year :]
        return {
            "weights": self.stored(weights, list(map(bool, by_band))),
            "stretches": stretches,
            "whole": whole_numbers(recent),
        }

    def combine(self, state: Tree, history: Panel, forecasts: Forecasts) -> Forecast:
        base, bottom = next(iter(forecasts.values())), history.hierarchy.bottom
        bands = velocity_bands(base.mean[bottom])
        rows, opinions = self._opinions(history, forecasts)
        weights = np.array([state["weights"][name] for name in forecasts])[:, bands[rows]]
        blended = _averaged(opinions, weights[..., None, None], base.probabilities)
        logs = np.array(state["stretches"])[bands[rows]] @ _ends(history.horizon)
        quantiles = np.array(base.quantiles)
        blended = _stretched(blended, logs.swapaxes(1, 2), base.probabilities)
        quantiles[bottom.start + rows] = blended.round() if state["whole"] else blended
        return base.with_quantiles(quantiles, base.probabilities)

    def _blended(self, history: Panel, mean: Floats) -> Ints:
        """Return the series that are blended. One that has fallen silent is left to the first."""
        return np.flatnonzero((mean.mean(axis=1) >= self.least_mean) & ~fallen_silent(history))

    def _opinions(self, history: Panel, forecasts: Forecasts) -> tuple[Ints, Floats]:
        """Return the blended series, and their quantiles [members, series, horizon, probabilities].

        A member that gives a series no spread has no opinion of it, and repeats the first's.
        """
        base, *others = forecasts.values()
        if base.quantiles is None or any(len(one.probabilities) < 2 for one in others):
            raise InputError(
                "The members of a quantile_blend need quantiles. Remove those with none."
            )
        bottom = history.hierarchy.bottom
        mean, rows = base.mean[bottom], self._blended(history, base.mean[bottom])
        opinions = [first := base.quantiles[bottom][rows]]
        for name, member in list(forecasts.items())[1:]:
            given = np.asarray(member.quantiles)[bottom][rows]
            given = (
                given * divide(mean[rows], member.mean[bottom][rows], 1)[..., None] ** self.centring
            )
            credit = np.ptp(given, axis=2) > 0
            if history.factors:
                credit = credit * self.credit(name, history, member, mean)[rows]
            opinion = at_probabilities(given, member.probabilities, base.probabilities)
            opinions.append(first + credit[..., None] * (opinion - first))
        return rows, np.array(opinions, np.float32)

    def _samples(self, window: Window, forecasts: Forecasts) -> list["_Sample"]:
        base, bottom = next(iter(forecasts.values())), window.panel.hierarchy.bottom
        scales, bands = scales_and_weights(window.history), velocity_bands(base.mean[bottom])
        rows, opinions = self._opinions(window.history, forecasts)
        truth, ends = window.sales()[rows], _ends(window.panel.horizon)
        cost = divide(scales.weights[bottom], scales.absolute[bottom])[rows, None]
        # Drawn by what a cell adds to WSPL, so that each counts alike once it is over its width.
        width = np.ptp(opinions.mean(axis=0), axis=2) + 0.01 * base.mean[bottom][rows]

        def sample(band: int) -> _Sample:
            chance = (cost * width * ~np.isnan(truth) * (bands[rows, None] == band)).ravel()
            count = min(_CELLS, int(np.count_nonzero(chance)))
            marks = (np.arange(count) + 0.5) / max(count, 1) * chance.sum()
            at = np.unravel_index(np.searchsorted(chance.cumsum(), marks), truth.shape)
            drawn = opinions[:, at[0], at[1]] / width[at][:, None]
            return _Sample(
                drawn, truth[at] / width[at], ends[:, at[1]], np.array(base.probabilities)
            )

        return list(map(sample, range(len(VELOCITY_BANDS))))

    def _weights(self, windows: Sequence["_Sample"]) -> Floats:
        losses = [(window.relative_loss(self.defaults), len(window.truth)) for window in windows]
        return self.fitted_weights(losses, _PULL)

    def _stretches(self, windows: Sequence["_Sample"], weights: Floats) -> Floats:
        """Return the log stretches, as [below and above the median, first and last step]."""
        if not windows or not self.stretch:
            return np.zeros((2, 2))
        losses = np.array([window.stretch_losses(weights) for window in windows])

        def best(chosen: Sequence[int]) -> Floats:
            return np.asarray(
                _STRETCHES[
                    (losses[list(chosen)].sum(axis=0) + 1e-9 * _STRETCHES**2).argmin(axis=-1)
                ]
            )

        cells = sum(len(window.truth) for window in windows)
        return shrunk(best, len(windows), np.zeros((2, 2)), self.stretch**2, cells)


@dataclass(frozen=True, eq=False)
class _Sample:
    opinions: Floats  # [members, cells, quantiles]
    truth: Floats
    ends: Floats  # [2, cells]: how near each is to the first step, and to the last
    probabilities: Floats

    def relative_loss(self, default: Floats) -> PinballLoss:
        """Return the pinball loss over that of the default weights, so that windows count alike."""
        errors = np.stack(list(self.truth[:, None] - self.opinions), axis=-1, dtype=float)
        loss = PinballLoss(errors, np.ones(len(errors)), self.probabilities)
        return replace(loss, weights=divide(loss.weights, loss(default)[0]))

    def stretch_losses(self, weights: Floats) -> Floats:
        """Return the loss with each stretch, as [sides, ends, stretches].

        Each quantile's loss counts against its usual size, so that the tails count too.
        """
        blended = _averaged(self.opinions, weights[:, None, None], self.probabilities)
        logs = _STRETCHES[:, None, None].repeat(2, 2)
        error = self.truth[:, None] - _stretched(blended, logs, self.probabilities)
        loss = (
            error
            * (self.probabilities - (error < 0))
            / np.sqrt(self.probabilities * (1 - self.probabilities))
        )
        sides = np.array([self.probabilities < 0.5, self.probabilities > 0.5])
        return np.asarray(
            np.einsum("gcq,sq,ec->seg", loss, sides, self.ends, optimize=True) / len(self.truth)
        )


def _ends(horizon: int) -> Floats:
    """Return the shares of the first step's value and of the last's, as [2, horizon]."""
    far = np.linspace(0, 1, horizon) ** 0.5 if horizon > 1 else np.full(1, 0.5)
    return np.array([1 - far, far])


def _averaged(opinions: Floats, weights: Floats, probabilities: Sequence[float] | Floats) -> Floats:
    """Return the members' mean quantiles, widened by the variance between them as in a mixture.

    Their disagreement is shared by all series, and shows a turn that no replay has held.
    """
    roots = np.sqrt(weighted_mean(opinions, weights))
    median, scores = _median(roots, probabilities), special.ndtri(probabilities)
    between = (weights * (_median(np.sqrt(opinions), probabilities) - median) ** 2).sum(axis=0)
    reach = np.sign(scores) * np.sqrt((roots - median) ** 2 + between * scores**2)
    return np.asarray(np.maximum(median + reach, 0) ** 2)


def _median(quantiles: Floats, probabilities: Sequence[float] | Floats) -> Floats:
    shares = [np.interp(0.5, probabilities, unit) for unit in np.eye(len(probabilities))]
    return np.asarray((quantiles @ np.array(shares, np.float32))[..., None])


def _stretched(quantiles: Floats, logs: Floats, probabilities: Sequence[float] | Floats) -> Floats:
    """Return the quantiles with their square roots stretched away from the median's.

    The last axis of `logs` is for below and above the median.
    """
    roots, above = np.sqrt(quantiles), np.asarray(probabilities) > 0.5
    median = _median(roots, probabilities)
    return np.asarray(np.maximum(median + (roots - median) * np.exp(logs[..., above * 1]), 0) ** 2)
