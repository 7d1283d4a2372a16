"""The command `update`."""

import shlex

from m5lgb.cli.command import Call
from m5lgb.cli.outputs import announced
from m5lgb.jobs.predicting import data_settings, read_for
from m5lgb.jobs.updating import Update, UpdateJob, chain_from, update
from m5lgb.jobs.workspace import Workspace
from m5lgb.planning.attention import concerns
from m5lgb.reporting import words
from m5lgb.reporting.terminal import Display, say
from m5lgb.runs.folder import EXCEPTIONS, ORDERS
from m5lgb.runs.parts import overview_of
from m5lgb.runs.tracking import Tracker

_LISTED = 5


def perform(call: Call) -> None:
    job = UpdateJob.parse(call.values)
    chain = list(chain_from(Tracker(job.tracking).find(job.run)))
    # With no data.path=, the run's own file may have grown since.
    settings = data_settings(chain[-1], {"until": None, "future": None} | job.data)
    with Workspace(job.engine, job.output or chain[-1].path) as workspace:
        sales, _ = announced(lambda: read_for(chain[-1], settings, workspace))
        with Display() as display:
            result = update(job, chain, sales, settings, display, workspace)
    _summarise(result)


def _summarise(result: Update) -> None:
    run, overview = result.run, overview_of(result.run)
    say("" if result.is_new else "The forecast already has these sales.")
    if review := run.document("review.json"):
        for sentence in words.review_in_brief(review):
            say(sentence)
    if result.retrained:
        say(f"The model was trained again: {result.retrained}")
    say(words.forecast_sentence(overview.panel, overview.forecast()))
    orders = run.table(ORDERS)
    say(
        "No orders were made. Give positions= for them."
        if orders is None
        else words.order_sentences(orders)[0]
    )
    if (table := concerns(run.outline.keys, orders, run.table(EXCEPTIONS))).height:
        say(f"Needs a look: {table.height:,}")
    for row in table.head(_LISTED).iter_rows(named=True):
        say(f"  {words.concern(row, run.outline.keys)}")
    say(f"Run folder: {run.path}\nOpen it with: m5lgb view run={shlex.quote(run.address)}")
