"""From a forecast of moved histories to one of the items themselves."""

from dataclasses import replace

import numpy as np

from m5lgb.data.arrays import divide
from m5lgb.data.panel import Panel
from m5lgb.data.succession import Link, links_of
from m5lgb.steps.forecast import Forecast


def handed_over(forecast: Forecast, history: Panel) -> Forecast:
    """Return the forecast with each old item's units from its end on given to the new one."""
    hierarchy, mean = history.hierarchy, forecast.mean.copy()
    quantiles = None if forecast.quantiles is None else forecast.quantiles.copy()
    nodes = np.stack([hierarchy.span(n).start + hierarchy.groups(n) for n in hierarchy.numbers])
    for link in (link for link in links_of(history) if not link.keep_old):
        olds, news = nodes[:, link.old], nodes[:, link.new]
        steps = slice(max(link.period - history.periods, 0), None)
        shares = divide(mean[olds[-1], steps], mean[olds, steps]).clip(0, 1)
        shares[-1] = 1
        for values in (mean[..., None], *([] if quantiles is None else [quantiles])):
            moved = values[olds, steps] * shares[..., None]
            values[olds, steps] -= moved
            values[news, steps] += link.factor * moved
    return replace(forecast, mean=mean, quantiles=quantiles)


def with_likes(forecast: Forecast, copied: Forecast, moved: Panel, likes: list[Link]) -> Forecast:
    """Return the forecast with the young items' from their `copied` histories, once launched."""
    hierarchy, steps = moved.hierarchy, np.arange(moved.horizon)
    is_young, on_offer = np.zeros(len(moved), bool), np.zeros((len(moved), moved.horizon), bool)
    for link in likes:
        launch = link.period if moved.starts[link.new] == moved.periods else 0
        is_young[link.new] = True
        on_offer[link.new] |= moved.periods + steps >= launch
    young = copied.with_bottom(hierarchy, copied.mean[hierarchy.bottom] * on_offer)
    means = (one.mean[hierarchy.bottom] for one in (young, forecast))
    joined = forecast.with_bottom(hierarchy, np.where(is_young[:, None], *means))
    if joined.quantiles is not None and young.quantiles is not None:
        only_young = hierarchy.aggregate(np.where(is_young, 0.0, 1.0)) == 0
        joined.quantiles[only_young] = young.quantiles[only_young]
    return joined
