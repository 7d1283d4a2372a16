"""The weights of a blend that minimise a loss, and the losses that are minimised."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from m5lgb.data.arrays import Floats

# From the members' weights to the blend's loss, and its gradient in those weights.
Loss = Callable[[Floats], tuple[float, Floats]]
_TOLERANCE = 1e-8  # of the relative loss, which leaves a weight within about 0.001 of its best


def fit_weights(losses: Sequence[Loss], default: Floats, pull: float = 0) -> Floats:
    """Return the weights w, of 0 or more and with a sum of 1, that minimise

        loss(w) / loss(default) + pull * |w - default|^2

    where the loss is the sum of `losses`. The pull lets the default decide between members that
    are alike. With no loss to lower, the default is returned.
    """
    if not (at_default := sum(loss(default)[0] for loss in losses)) > 0:
        return default

    def objective(weights: Floats) -> tuple[float, Floats]:
        values, gradients = zip(*(loss(weights) for loss in losses), strict=True)
        away = weights - default
        return (
            float(sum(values) / at_default + pull * away @ away),
            sum(gradients) / at_default + 2 * pull * away,
        )

    optimum = scipy.optimize.minimize(
        objective,
        default,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(default),
        constraints=scipy.optimize.LinearConstraint(np.ones(len(default)), 1, 1),
        tol=_TOLERANCE,
    )
    return np.asarray(np.maximum(optimum.x, 0))


@dataclass(frozen=True, eq=False)
class SquaredLoss:
    """A blend's sum of squared errors."""

    products: Floats  # [members, members]: the summed products of their errors

    def __call__(self, shares: Floats) -> tuple[float, Floats]:
        slope = self.products @ shares
        return float(slope @ shares), 2 * slope


@dataclass(frozen=True, eq=False)
class PinballLoss:
    """The weighted pinball loss of a blend's quantiles."""

    errors: Floats  # [cells, quantiles, members]: the sales less each member's quantile
    weights: Floats  # [cells]
    probabilities: Floats

    def __call__(self, shares: Floats) -> tuple[float, Floats]:
        errors = self.errors.reshape(-1, len(shares))
        error = (errors @ shares).reshape(self.errors.shape[:2])
        slope = (self.probabilities - (error < 0)) * self.weights[:, None]
        return float(np.vdot(slope, error)), slope.ravel() @ errors
