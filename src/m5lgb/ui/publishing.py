"""The files that people open: CSV, workbooks and the report, all made from a run's tables."""

from collections.abc import Callable, Collection

from m5lgb.data import copies
from m5lgb.planning.override_table import override_table
from m5lgb.runs import exports, locks, ordering
from m5lgb.runs.folder import Run
from m5lgb.runs.plan import results
from m5lgb.runs.tracking import Tracker, TrackingSettings
from m5lgb.ui.report.run_page import write_report


def publish(
    run: Run, parts: Collection[str] = (), until: Callable[[], bool] = lambda: False
) -> list[str]:
    """Write the files of these parts and of any that were withdrawn. Return the files' names.

    No files are begun once `until` says that the tables are outdated.
    """
    written: list[str] = []
    if not (parts or results.withdrawn(run)):
        return written
    with locks.lock(run.path, "publishing"):
        while ((tokens := results.withdrawn(run)) or (parts and not written)) and not until():
            wanted = {*parts, *tokens.values()}
            if "orders" in wanted:  # first, since a buyer may be waiting for them
                ordering.write_order_files(run)
            write_report(run)
            if "forecast" in wanted:
                _write_forecast_files(run)
            written += ["report.html", *(name for part in wanted for name in results.FILES[part])]
            for token in tokens:
                copies.remove(token)
    return written


def publish_changes(
    run: Run, tracking: TrackingSettings, until: Callable[[], bool] = lambda: False
) -> None:
    """Write the files that a change of the plan has withdrawn, here and in MLflow."""
    if names := publish(run, until=until):
        Tracker(tracking).refresh(run, "stock.json", *names)


def _write_forecast_files(run: Run) -> None:
    if overrides := run.overrides:
        exports.write_csv(override_table(overrides, run.outline), run.path / "overrides.csv")
    if run.sharded is None and run.panel.source.layout != "m5":  # which has Kaggle's files
        is_overridden = run.model_forecast_path != run.forecast_path()
        model = run.model_forecast() if is_overridden else None
        exports.write_forecast(run.panel, run.forecast(), run.path, model)
