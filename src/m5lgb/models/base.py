"""The interface of everything that forecasts."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.util import find_spec
from itertools import pairwise
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, SerializeAsAny

from m5lgb.data.panel import Panel
from m5lgb.data.storage import Tree, digest
from m5lgb.engines.work import Work
from m5lgb.errors import InputError
from m5lgb.models.forecast import Forecast
from m5lgb.settings import Kinded, Settings


class Forecaster(Kinded):
    """Settings that know how to learn. A subclass sets `kind` and writes `forecast`.

    Whatever is learned goes in a tree of plain data (see `data.storage`), never on `self`.
    """

    kinds: ClassVar[dict[str, Any]] = {}
    extra: ClassVar[tuple[str, str] | None] = None  # one that it needs, and the module that it adds
    storable: ClassVar[bool] = True
    light: ClassVar[bool] = False  # a fit to a few series leaves cores idle, so several may share

    def __repr__(self) -> str:
        parts = ", ".join(self._part_names())
        return f"<Recipe {self.kind}{parts and ': '}{parts}>"

    __str__ = __repr__

    def fit(self, history: Panel, work: Work | None = None) -> "Fitted":
        """Learn from a panel cut at the origin."""
        self.require_extras()
        history, work = history.cut(), work or Work()
        key = (digest(self.plain()), history.fingerprint)
        return Fitted(self, work.fits.recall(key, lambda: self.learn(history, work)))

    def require_extras(self) -> None:
        """Asked first, so that one member's hours are not spent before another fails."""
        for extra, module in self.extras():
            if find_spec(module) is None:
                raise InputError(
                    f'This recipe needs an extra. Install it with: pip install ".[{extra}]"'
                )

    def extras(self) -> set[tuple[str, str]]:
        own = {self.extra} if self.extra else set()
        return own.union(*(member.extras() for member in self._members_run()))

    def require_storable(self) -> None:
        if not self.storable:
            raise InputError(
                "A scikit-learn model cannot be stored without a pickle. Use it with backtest() "
                "or fit(), or take it out of the recipe."
            )
        for member in self._members_run():
            member.require_storable()

    def _part_names(self) -> list[str]:
        return list(vars(self).get("steps") or vars(self).get("members") or ())

    def _members_run(self) -> list["Forecaster"]:
        values = [*vars(self).values(), *vars(self).get("members", {}).values()]
        inner = (vars(v).get("model", v) if isinstance(v, Settings) else v for v in values)
        return [value for value in inner if isinstance(value, Forecaster)]

    def learn(self, history: Panel, work: Work) -> Tree:
        """What `forecast` needs besides the history. Simple methods need nothing."""
        return {}

    @abstractmethod
    def forecast(self, state: Tree, history: Panel, work: Work) -> Forecast:
        """The next `history.horizon` periods. The history may be newer than the one learned."""

    def learned(self, state: Tree) -> list["Part"]:
        """The members whose states lie in this one's."""
        return []

    def predict(self, state: Tree, history: Panel, work: Work) -> Forecast:
        """`forecast`, with nothing sold on closed days. Wrappers call this on their members."""
        return self.recall(state, history, work, lambda: self._when_open(state, history, work))

    def recall(
        self, state: Tree, history: Panel, work: Work, make: Callable[[], Forecast]
    ) -> Forecast:
        """The forecast that `work` holds. If it has none, it is given that of `make`."""
        key = (digest(self.plain()), id(state), history.fingerprint)
        # The state is held beside its forecast, so that no other can take its id.
        return work.forecasts.recall(key, lambda: (state, make()))[1]

    def _when_open(self, state: Tree, history: Panel, work: Work) -> Forecast:
        forecast = self.forecast(state, history, work)
        if history.closed is None:
            return forecast
        closed = history.closed.dense(history.periods) > 0
        if not closed.any():
            return forecast
        hierarchy = history.hierarchy
        result = forecast.with_bottom(hierarchy, forecast.mean[hierarchy.bottom] * ~closed)
        if result.quantiles is not None:
            result.quantiles[hierarchy.aggregate(np.where(closed, 0.0, 1.0)) == 0] = 0
        return result


@dataclass(frozen=True, eq=False)
class Part:
    """A member of a fitted forecaster."""

    name: str
    model: Forecaster
    state: Tree
    same_series: bool = True  # as its owner's, rather than their sums


@dataclass(frozen=True, eq=False)
class Fitted:
    """A forecaster with what it learned."""

    forecaster: Forecaster
    state: Tree = field(repr=False)

    def predict(self, history: Panel, work: Work | None = None) -> Forecast:
        self.forecaster.require_extras()
        return self.forecaster.predict(self.state, history.cut(), work or Work())


def _increasing(values: tuple[float, ...]) -> tuple[float, ...]:
    if not all(low < high for low, high in pairwise((0, *values, 1))):
        raise ValueError(f"quantiles must increase and lie between 0 and 1; got {list(values)}")
    return values


# Field types: a forecaster inside another, and the probabilities of quantiles.
Member = Annotated[SerializeAsAny[Forecaster], BeforeValidator(Forecaster.resolve)]
Probabilities = Annotated[tuple[float, ...], AfterValidator(_increasing)]
