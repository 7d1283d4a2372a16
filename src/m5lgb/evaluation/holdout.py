"""Folds that a search never sees, and what they say of the recipe that it found."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from statistics import fmean, stdev

from m5lgb.errors import InputError

_FOLDS_FOR_A_HOLDOUT = 3  # so that two are left, since a search on one fold fits its noise


def split_origins(
    origins: Sequence[int], horizon: int, holdout: int | None
) -> tuple[list[int], list[int]]:
    """Return the origins to search on, and the last `holdout` ones; by default one, if enough.

    A fold whose horizon reaches into the held-out periods is in neither list.
    """
    if holdout is None:
        apart = sum(origin + horizon <= origins[-1] for origin in origins)
        holdout = int(apart + 1 >= _FOLDS_FOR_A_HOLDOUT)
    held_out = list(origins[-holdout:]) if holdout else []
    searched = [origin for origin in origins if not held_out or origin + horizon <= held_out[0]]
    if not searched:
        raise InputError(
            f"tune.holdout={holdout} leaves none of the {len(origins)} folds to search on. "
            "Lower it, or raise cv.folds."
        )
    return searched, held_out


@dataclass(frozen=True)
class Verdict:
    """The best trial against the default recipe, fold by fold. The held-out folds come last."""

    metric: str
    trial: int  # 0 if the default was itself the best
    default: Sequence[float]
    tuned: Sequence[float]
    holdout: int

    @property
    def scores(self) -> tuple[float, float]:
        """The default's and the trial's mean on the held-out folds, or on all if there are none."""
        return fmean(self.default[-self.holdout :]), fmean(self.tuned[-self.holdout :])

    @property
    def gain(self) -> float:
        """The share of the default's error that the trial saves on those folds."""
        return _gain(*self.scores)

    @property
    def noise(self) -> float | None:
        """The gain's standard error, from how much it varies over all folds; None with one fold.

        Folds that chose the trial do not shrink it, since they flatter the trial.
        """
        gains = list(map(_gain, self.default, self.tuned))
        return stdev(gains) / sqrt(self.holdout or 1) if gains[1:] else None

    @property
    def is_gain(self) -> bool:
        """Whether the trial is to be preferred, by the one-standard-error rule."""
        return self.gain > (self.noise or 0)

    def sentences(self) -> list[str]:
        if not self.trial:
            return ["No trial beat the default recipe, so best.yaml is the default."]
        held_out = "the held-out fold" + "s" * (self.holdout > 1)
        default, tuned = self.scores
        noise = "" if self.noise is None else f", where noise is {self.noise:.1%}"
        figures = (
            f"On {held_out if self.holdout else 'the folds that chose it'}, trial {self.trial} has "
            f"a {self.metric.upper()} of {tuned:.4f} against the default's {default:.4f}: "
            f"{abs(self.gain):.1%} {'better' if self.gain > 0 else 'worse'}{noise}."
        )
        if not self.is_gain:
            kept = "No trial beat the default by more than noise, so best.yaml is the default."
            return [kept, figures]
        if self.holdout:
            return [f"Tuning helped, so best.yaml is trial {self.trial}.", figures]
        return [
            f"best.yaml is trial {self.trial}, but no held-out fold has confirmed its gain.",
            figures,
            "Those folds flatter it. For a test, hold one out with tune.holdout=1 and more folds.",
        ]


def _gain(default: float, tuned: float) -> float:
    return (default - tuned) / (abs(default) or 1)  # the user's metric may be 0 or negative
