"""What several commands say in the terminal when they have finished."""

from m5lgb.planning.difference import Difference
from m5lgb.runs.folder import EXCEPTIONS, Run
from m5lgb.runs.mlflow_store import Store
from m5lgb.runs.parts import overview_of
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.ui import planner_tables, terminal, words
from m5lgb.ui.report.accuracy_sections import verdict


def announce(run: Run, tracking: TrackingSettings) -> None:
    """Say how a finished run did, and where everything is."""
    for note in run.manifest.get("screened", []):
        terminal.say(note)
    terminal.show_scores(run.name, run.scores)
    show_review(run)
    if difference := run.document("difference.json"):
        show_difference(difference)
    for sentence in words.accuracy_sentences(run.backtests, run.outline.frequency.unit):
        terminal.say(sentence)
    is_better, (outcome, *_) = verdict(run.backtests, run.outline.frequency.value)
    if run.scores["wrmsse"] is not None and not is_better:
        terminal.say(outcome)
    overview = overview_of(run)
    terminal.say(words.forecast_sentence(overview.panel, overview.forecast()))
    terminal.say(f"Run folder: {run.path}")
    if logged := run.manifest.get("mlflow"):
        terminal.say(f"MLflow run {logged['run_id']}. Open: {Store(tracking.uri).how_to_open}")


def show_review(run: Run) -> None:
    if (review := run.document("review.json")) is None:
        return
    for table in planner_tables.review_tables(review):
        terminal.show(table)
    if (exceptions := run.table(EXCEPTIONS)) is not None and exceptions.height:
        terminal.show(planner_tables.exception_table(exceptions, run.outline, 10))
    advice, *facts = words.review_sentences(review)
    for sentence in (*facts, advice):
        terminal.say(sentence)


def show_difference(difference: Difference) -> None:
    for table in planner_tables.difference_tables(difference):
        terminal.show(table)
    terminal.say(words.difference_sentence(difference))
