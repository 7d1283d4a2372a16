"""A planner's changes to a run's forecast. The model's own forecast stays beside it."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from m5lgb.data.arrays import Floats
from m5lgb.data.panel import Panel
from m5lgb.data.shards import Shard, item_levels
from m5lgb.data.storage import atomic, write_json
from m5lgb.execution.local import InTurn
from m5lgb.execution.work import Work
from m5lgb.pipeline.outputs import Outputs
from m5lgb.pipeline.surveying import surveyed
from m5lgb.planning.overrides import Override, changed_means, overridden, with_means
from m5lgb.runs import forecast_table, kaggle
from m5lgb.runs.folder import MODEL_FORECAST, OVERRIDES, Run
from m5lgb.runs.parts import SUMS, overview_of, shard_file
from m5lgb.runs.pieces import record_shards
from m5lgb.steps.forecast import Forecast


def rewrite_forecast(run: Run, overrides: Sequence[Override]) -> None:
    """Make the run's forecast that of its model, with these overrides."""
    final, model = run.forecast_path(), run.place(MODEL_FORECAST)
    for part in [run, *[overview_of(run)] * bool(run.sharded)] if overrides else ():
        if not part.place(MODEL_FORECAST).exists():
            _keep_as_models(part.forecast_path(), part.place(MODEL_FORECAST))
    if model.exists() and run.sharded:
        work = Work(InTurn(1))
        record_shards(run, run.sharded, _Overridden(run, overrides, work), final, work)
    elif model.exists():
        panel, before = run.panel, run.model_forecast()
        after = overridden(panel, before, overrides)
        forecast_table.write(panel, after, final, before)
        if panel.source.layout == "m5":
            folds = {at: run.forecast(at) for at in run.origins if at in kaggle.HALVES}
            kaggle.write_submissions(panel, folds | {panel.periods: after}, run.path)
    write_json({"overrides": list(overrides)}, run.path / OVERRIDES)


def _keep_as_models(forecast: Path, model: Path) -> None:
    with atomic(model) as scratch:
        (shutil.copytree if forecast.is_dir() else shutil.copyfile)(forecast, scratch)


class _Overridden:
    """A sharded forecast with overrides. Only the series' means are held for all shards."""

    def __init__(self, run: Run, overrides: Sequence[Override], work: Work) -> None:
        sales = run.sharded
        assert sales is not None
        self._run, table = run, run.place(MODEL_FORECAST).absolute()
        self.survey, _ = surveyed(sales, sales.like.periods, work)
        means = [
            forecast_table.read(shard_file(table, n), item_levels(sales.outline.take(span)))
            .mean[-size:]
            .copy()
            for n, (span, size) in enumerate(zip(sales.spans, sales.sizes, strict=True))
        ]
        before = np.concatenate(means)
        after = changed_means(sales.joined(1), before, overrides)
        changed = {
            str(n): after[s] for n, s in enumerate(sales.spans) if (after[s] != before[s]).any()
        }
        self.shards = _Changed(table, changed)

    def of_sums(self, added: dict[str, Forecast], final: Forecast) -> Outputs:
        sums, cells = self.survey.sums, overview_of(self._run).model_forecast().mean
        unchanged = Forecast.from_bottom(sums.hierarchy, cells[-len(sums) :])
        before = forecast_table.with_groups(shard_file(self.shards.table, SUMS), sums, unchanged)
        return Outputs(with_means(sums, before, final.mean[-len(sums) :]), before_overrides=before)


@dataclass(frozen=True, eq=False)
class _Changed:
    table: Path
    means: dict[str, Floats]  # of the shards that change

    def __call__(self, shard: Shard, history: Panel, threads: int) -> Outputs:
        items, name = item_levels(history), shard.path.name
        before = forecast_table.read(shard_file(self.table, name), items)
        after = with_means(items, before, self.means[name]) if name in self.means else before
        return Outputs(after, before_overrides=before)
