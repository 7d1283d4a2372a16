"""The command `predict`."""

from m5lgb import flows
from m5lgb.cli.command import Call
from m5lgb.cli.outputs import announce, announced, read_data
from m5lgb.jobs.predicting import (
    PredictJob,
    data_settings,
    require_sales_file,
    trained_run,
    with_plans,
)
from m5lgb.reporting.terminal import Display
from m5lgb.runs.tracking import Tracker


def perform(call: Call) -> None:
    job = PredictJob.parse(call.values)
    source = Tracker(job.tracking).find(job.run)
    settings, expects = data_settings(source, job.data), trained_run(source).expects
    if job.data.keys() <= {"future"}:
        plans = settings.future if job.data else None
        panel, seconds = announced(lambda: with_plans(source, plans, settings.format))
    else:
        require_sales_file(source, settings)
        panel, seconds = read_data(settings, expects.horizon)
    with Display() as display:
        run = flows.predict(job, source, panel, settings, display, read_seconds=seconds)
    announce(run, job.tracking)
