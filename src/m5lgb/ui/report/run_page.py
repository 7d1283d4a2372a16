"""A run's report.html."""

from pathlib import Path

from m5lgb.planning.outcome import bands
from m5lgb.runs.folder import Run
from m5lgb.runs.parts import overview_of
from m5lgb.ui.report import fans, planner_sections, stock_sections
from m5lgb.ui.report.accuracy_sections import accuracy, calibration, steps, verdict
from m5lgb.ui.report.error_section import error_section
from m5lgb.ui.report.page import Section, write_page
from m5lgb.ui.report.reading_page import ledger_table
from m5lgb.ui.report.series_chart import series_traces, shared
from m5lgb.ui.words import forecast_sentence

__all__ = ["verdict", "write_report"]


def write_report(run: Run) -> Path:
    run = overview_of(run)
    makers = (
        planner_sections.what_if,
        _forecast,
        planner_sections.overrides,
        planner_sections.review,
        stock_sections.urgent_orders,
        planner_sections.driver_section,
        accuracy,
        error_section,
        calibration,
        steps,
        stock_sections.stock_section,
        _data,
    )
    good, sentences = verdict(run.backtests, run.panel.frequency.value)
    if "run" in run.manifest["identity"] and run.backtests["folds"]:
        sentences.append("These are the model's backtests, from when it was trained.")
    elif "run" in run.manifest["identity"]:
        sentences[1:] = ["Any backtests are in the report of the run that trained the model."]
    sentences += filter(None, [(run.trained or run).config.get("budget_note")])
    return write_page(
        run.path / "report.html",
        [section for make in makers if (section := make(run))],
        title=run.name,
        subtitle=f"{run.outline!r}.",
        synthetic=run.panel.source.synthetic,
        good=good,
        verdict=sentences,
    )


def _forecast(run: Run) -> Section:
    final = run.forecast()
    widths = (
        final.probabilities[b] - final.probabilities[a] for a, b in bands(final.probabilities)
    )
    text = [forecast_sentence(run.panel, final)]
    if shares := " and ".join(f"{width:.0%}" for width in widths):
        text[0] += f" Shaded bands should hold {shares} of outcomes."
    series = fans.fan_series(run)
    return Section("Forecast", text, series=series, fans=shared(list(map(series_traces, series))))


def _data(run: Run) -> Section:
    panel = run.outline
    levels = ", ".join(panel.hierarchy.name(level) for level in panel.hierarchy.numbers)
    ledger = [ledger_table(panel)] if panel.source.reading.get("ledger") else []
    notes = (note for note in panel.source.notes if not note.startswith(("Ledger: ", "  ")))
    items = [repr(panel), f"Levels: {levels}", *notes]
    if run.sharded:
        shards = f"Forecast in {len(run.sharded.sizes):,} shards."
        items.append(f"{shards} The charts here are of groups; m5lgb view has every series.")
    items += run.manifest.get("screened", [])
    if run.origins and (left_out := run.scores["folds"][-1]["unscored_series"]):
        items.append(f"Constant, unsold or unknown series left out of the last score: {left_out:,}")
    return Section("Data", items=items, tables=ledger)
