"""What a preparing step gives: a history for later steps, and the way back from it."""

from dataclasses import dataclass

from m5lgb.data.panel import Panel
from m5lgb.steps.forecast import Forecast


@dataclass(frozen=True, eq=False)
class Prepared:
    history: Panel

    def restore(self, forecast: Forecast) -> Forecast:
        """Return a forecast of this history as one of the history that it was made from."""
        return forecast

    def free_caches(self) -> None:
        """Free whatever is large and can be worked out again."""
