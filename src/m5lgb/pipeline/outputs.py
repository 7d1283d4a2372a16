"""What a recipe hands over to be scored and written."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import polars as pl

from m5lgb.data.panel import Panel
from m5lgb.pipeline.elasticities import elasticity_table
from m5lgb.pipeline.explaining import Lines
from m5lgb.pipeline.fitting import Forecasting
from m5lgb.pipeline.graph import Graph, Node
from m5lgb.steps.forecast import Forecast
from m5lgb.steps.prepare.screening.screen import Screen
from m5lgb.steps.prepare.screening.summary import closure_findings, series_findings


@dataclass(frozen=True, eq=False)
class Outputs:
    """The forecasts of one panel, of one shard, or of all shards' sums."""

    final: Forecast
    of_series: Mapping[str, Forecast] = field(default_factory=dict)  # by the step's name
    of_sums: Mapping[str, tuple[tuple[int, ...], Forecast]] = field(default_factory=dict)
    seconds: Mapping[str, float] = field(default_factory=dict)
    findings: list[pl.DataFrame] = field(default_factory=list)  # the screen's
    elasticities: pl.DataFrame | None = None
    before_overrides: Forecast | None = None
    drivers: Lines | None = None  # of one panel's forecast before any overrides

    @classmethod
    def from_recipe(cls, forecasting: Forecasting, explained: bool) -> Self:
        """Return every step's forecast, with findings and elasticities if it is `explained`."""
        final, findings = forecasting.forecast(), []
        origin, sales = forecasting.origin, forecasting.sales
        if explained and (node := first_screen(forecasting.graph)):
            assert isinstance(node.step, Screen)
            shared, screened = origin.shared.get(node.name), forecasting.output(node).history
            seen = node.step.findings(origin.states[node.name], sales, shared)
            findings = [] if shared else closure_findings(sales, seen)
            findings.append(series_findings(sales, seen, screened, final))
        outputs = cls.by_step(final, forecasting.forecasts(), sales)
        if explained:
            outputs = replace(outputs, elasticities=elasticity_table(forecasting))
        return replace(outputs, seconds=dict(origin.seconds), findings=findings)

    @classmethod
    def by_step(cls, final: Forecast, forecasts: Mapping[Node, Forecast], history: Panel) -> Self:
        """Return the steps' forecasts.

        Those of sums have their levels; sums of sums are dropped.
        """
        of_series = {step.name: one for step, one in forecasts.items() if not step.sums}
        of_sums = {
            step.name: (step.sums[0].levels_in(history), forecast)
            for step, forecast in forecasts.items()
            if len(step.sums) == 1
        }
        return cls(final, of_series, of_sums)

    def after(self, periods: int) -> Self:
        """Return the outputs without the forecasts' first periods."""
        return replace(
            self,
            final=self.final.after(periods),
            of_series={name: one.after(periods) for name, one in self.of_series.items()},
            of_sums={name: (at, one.after(periods)) for name, (at, one) in self.of_sums.items()},
        )

    def of_items(self, shard: Panel) -> Self:
        """Return the outputs at the levels that lie within a shard."""
        nodes = shard.hierarchy.positions(shard.choose_levels("items"))
        of_series = {name: forecast.of_nodes(nodes) for name, forecast in self.of_series.items()}
        return replace(self, final=self.final.of_nodes(nodes), of_series=of_series)


def first_screen(graph: Graph) -> Node | None:
    screens = (node for node in graph.nodes.values() if isinstance(node.step, Screen))
    return next((node for node in screens if not node.lineage), None)
