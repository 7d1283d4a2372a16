"""Losses that LightGBM lacks: the asymmetric one, and the user's own."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.errors import InputError, unknown

if TYPE_CHECKING:
    import lightgbm as lgb

# From the actual values and the forecasts, to the loss's gradient and hessian in each forecast.
Loss = Callable[[Floats, Floats], tuple[Floats, Floats]]
L = TypeVar("L", bound=Loss)
BUILT_IN = ("tweedie", "poisson", "squared", "l1", "huber", "asymmetric", "quantile")
# Stored runs are opened through this closed table, so a name in a file never causes an import.
OWN: dict[str, Loss] = {}


def objective(loss: L) -> L:
    """Make a function known to recipes as an `objective`, under its own name, and return it.

    Args:
        loss: Takes the arrays `actual` and `forecast`, both divided by each row's scale. It
            returns the loss's gradient and hessian in the forecast. Weights are applied for you.
    """
    name = getattr(loss, "__name__", "")
    if not name.isidentifier() or name in BUILT_IN:
        raise InputError(
            "An objective goes by its function's name. Define it with def, under a name other "
            f"than {', '.join(BUILT_IN)}."
        )
    OWN[name] = loss
    return loss


def known_objective(name: str) -> str:
    if name not in (*BUILT_IN, *OWN):
        error = unknown("objective", name, [*BUILT_IN, *OWN])
        raise ValueError(f"{error} If it is your own, import it first, or add --import FILE.")
    return name


def asymmetric(asymmetry: float) -> Loss:
    """Return the squared loss in which a shortfall costs `asymmetry` times an excess."""

    def loss(actual: Floats, forecast: Floats) -> tuple[Floats, Floats]:
        hessian = np.where(actual >= forecast, 2 * asymmetry, 2)
        return (forecast - actual) * hessian, hessian

    return loss


def for_lightgbm(loss: Loss) -> Callable[[Floats, "lgb.Dataset"], tuple[Floats, Floats]]:
    """Return the loss as LightGBM calls it, with the rows' weights applied."""

    def gradients(forecast: Floats, data: "lgb.Dataset") -> tuple[Floats, Floats]:
        given, weight = loss(np.asarray(data.get_label()), forecast), data.get_weight()
        try:
            gradient, hessian = (np.broadcast_to(part, forecast.shape) for part in given)
        except (TypeError, ValueError):
            raise InputError(
                "The objective must return a gradient and a hessian, with a value for each row."
            ) from None
        if not (np.isfinite(gradient + hessian).all() and hessian.min() >= 0 and hessian.any()):
            raise InputError(
                "The objective must return a finite gradient and a positive hessian. Where the "
                "loss has no curvature, give a hessian of 1."
            )
        scale = np.asarray(1 if weight is None else weight)
        return gradient * scale, hessian * scale

    return gradients
