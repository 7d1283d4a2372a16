"""Learned coefficients are stored under their names, so the order of the code means nothing."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.errors import InputError


def require_known(stored: Iterable[str], known: Container[str]) -> None:
    if lost := [name for name in stored if name not in known]:
        raise InputError(
            f"The saved model has a coefficient for {lost[0]!r}, which this version of m5lgb "
            "cannot compute. Use the version that trained it, or train again."
        )


def linear(coefficients: Mapping[str, Any], signals: Mapping[str, Floats]) -> Floats:
    """Return the sum of each stored coefficient times the signal of its name."""
    require_known(coefficients, signals)
    return np.asarray(sum(value * signals[name] for name, value in coefficients.items()))
