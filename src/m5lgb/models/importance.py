"""Which features the trees of a fitted model rely on."""

import polars as pl

from m5lgb.models.base import Fitted, Part
from m5lgb.models.boosted.model import LightGBM
from m5lgb.models.combine.steps import named_parts


def trees(fitted: Fitted) -> list[tuple[LightGBM, Part]]:
    """Every LightGBM model in it, in running order."""
    parts = named_parts(fitted.forecaster, fitted.state)
    return [(part.model, part) for part in parts if isinstance(part.model, LightGBM)]


def importance(fitted: Fitted) -> pl.DataFrame:
    """Each feature's share of the gain, for each `member` by the name of its step."""
    rows = [
        (part.name or "model", feature, share)
        for model, part in trees(fitted)
        for feature, share in model.gains(part.state).items()
    ]
    schema = {"member": pl.String, "feature": pl.String, "gain": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")
