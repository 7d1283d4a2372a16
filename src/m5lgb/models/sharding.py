"""Which recipes can forecast a chain shard by shard, and how their groups are put together.

Such a recipe learns from a sample of whole items and from the chain's sums. Its series then need
nothing from another shard but the groups' calendar, and the ratios of one adjustment.
"""

from collections.abc import Iterator

from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree
from m5lgb.features.base import Feature
from m5lgb.features.groups import Encoding, GroupTrend, Identity
from m5lgb.features.offers import Offers
from m5lgb.features.price import Price
from m5lgb.features.sales import Windowed
from m5lgb.models.base import Forecaster, Part
from m5lgb.models.benchmarks.base import PointMethod
from m5lgb.models.boosted.model import LightGBM
from m5lgb.models.combine.adjust import Adjust
from m5lgb.models.combine.blend import Blend
from m5lgb.models.combine.steps import Steps
from m5lgb.models.forecast import Forecast
from m5lgb.models.layers.base import Layer
from m5lgb.models.layers.negative_binomial import NegativeBinomial
from m5lgb.models.layers.second_opinion import SecondOpinion
from m5lgb.models.layers.student_t import StudentT
from m5lgb.models.screening.screen import Screen

_PLACES = {"store", "state"}  # a sample of whole items has every one of these


def apart(model: Forecaster) -> tuple[Screen | None, Forecaster]:
    """A recipe's screen, and what forecasts after it."""
    return (model.steps.get("screen"), model.last) if isinstance(model, Steps) else (None, model)


def obstacle(model: Forecaster) -> str | None:
    """Why a recipe cannot be sharded, with what to do instead."""
    members = list(_series_members(apart(model)[1]))
    reasons = [reason for member in members if (reason := _obstacle(member))]
    if len({id(member) for member in members if _pulls(member)}) > 1:
        reasons.append("it adjusts its series to their sums more than once")
    if not reasons:
        return None
    return f"This recipe cannot be sharded: {reasons[0]}. +experiment=best and quick can."


def series_parts(model: Forecaster, state: Tree) -> Iterator[Part]:
    """It and every member that forecasts the same series."""
    yield Part("", model, state)
    for part in model.learned(state):
        yield from series_parts(part.model, part.state) if part.same_series else ()


def adjustment(model: Forecaster, state: Tree) -> Part | None:
    """The step that needs the sums of every shard's forecast."""
    return next((part for part in series_parts(model, state) if _pulls(part.model)), None)


def unadjusted(model: Forecaster, state: Tree) -> Part:
    """What a shard can forecast before those sums are known."""
    step = adjustment(model, state)
    return step.model.learned(step.state)[0] if step else Part("", model, state)


def with_group_quantiles(model: Forecaster, state: Tree, sums: Panel, added: Forecast) -> Forecast:
    """The groups' forecast, from the shards' final means and quantiles `added` up."""
    parts = [with_group_quantiles(p.model, p.state, sums, added) for p in _bases(model, state)]
    if isinstance(model, Layer):
        return model.around(state, sums, parts[0], sums.choose_levels("groups"))
    if isinstance(model, Blend):
        return next((part for part in parts if part.quantiles is None), added)
    if parts:
        return parts[0]
    return added if isinstance(model, LightGBM) and model.quantiles else Forecast(added.mean)


def _bases(model: Forecaster, state: Tree) -> list[Part]:
    return model.learned(state)[: None if isinstance(model, Blend) else 1]


def _pulls(model: Forecaster) -> bool:
    return isinstance(model, Adjust) and model.method != "bottom_up"


def _series_members(model: Forecaster) -> Iterator[Forecaster]:
    yield model
    if isinstance(model, Blend):
        inner = list(model.members.values())
    elif isinstance(model, SecondOpinion):
        inner = [model.base, model.guide]
    else:
        inner = [model.base] if isinstance(model, Layer | Adjust) else []
    for member in inner:
        yield from _series_members(member)


def _obstacle(model: Forecaster) -> str | None:
    match model:
        case LightGBM() if not set(model.pool) <= _PLACES:
            return f"its trees are pooled by {' and '.join(model.pool)}"
        case LightGBM():
            across = (name for name, own in model.features.items() if own and _crosses_items(own))
            return next((f"its feature {name} looks across items" for name in across), None)
        case Adjust() if _pulls(model) and (
            model.levels != "groups" or model.method != "least_squares"
        ):
            return "it adjusts by other means than method=least_squares with levels=groups"
        case StudentT() if model.levels != "groups" or model.errors_from is None:
            return "its student_t needs levels=groups and errors_from"
        case Blend() if any(isinstance(own, Layer) for own in _series_members(model)):
            return "it blends quantile layers"
        case Adjust() | StudentT() | Blend() | NegativeBinomial() | SecondOpinion() | PointMethod():
            return None
    return f"its {model.kind} model needs all series at once"


def _crosses_items(feature: Feature) -> bool:
    match feature:
        case Identity():
            return not set(feature.names or ()) <= {*_PLACES, "category", "department"}
        case Encoding():
            return not all("item" in names for names in feature.by)
        case GroupTrend():
            return "item" not in feature.by
        case Windowed():
            return feature.per is not None and "item" not in feature.per
        case Price():
            return "same_in_store" in feature.stats
    return not isinstance(feature, Offers) and type(feature).shared is not Feature.shared
