"""Forecast from newer data, or other future prices and promotions, with a run's saved models."""

from collections.abc import Sequence

from m5lgb.cli.command import Call, execute
from m5lgb.cli.outputs import publish, read_data
from m5lgb.data.source import DataSettings
from m5lgb.jobs.predicting import (
    PredictJob,
    chosen_overrides,
    data_settings,
    is_what_if,
    predict,
    trained_run,
    without_notes,
)
from m5lgb.reporting.run_page import write_report
from m5lgb.reporting.terminal import Display
from m5lgb.runs.tracking import Tracker


def _run(call: Call) -> None:
    job = PredictJob.parse(call.values)
    source = Tracker(job.tracking).find(job.run)
    settings, expects = data_settings(source, job.data), trained_run(source).expects
    if job.data.keys() <= {"future"}:  # a what-if needs no sales file: the run holds its data
        plans = DataSettings(format=settings.format, future=job.data.get("future"))
        panel, seconds = read_data(plans, expects.horizon, without_notes(source.panel))
    else:
        panel, seconds = read_data(settings, expects.horizon)
    panel = expects.conform(panel)
    kind = "what-if" if job.data.get("future") and is_what_if(source, panel) else "predict"
    name = f"{'overridden' if job.overrides else kind} {trained_run(source).name}"
    job = job.replace(data=settings.plain())
    overrides = chosen_overrides(job.overrides, source, panel)
    identity = {"run": job.run} | (
        {"overrides": [o.plain() for o in overrides]} if overrides else {}
    )
    with job.recording(name, panel, identity) as recording, Display() as display:
        recording.seconds["read"] = seconds
        predict(job, source, recording, display, overrides)
        write_report(recording.run)
    publish(recording.run, job.tracking, "predict")


def main(argv: Sequence[str] | None = None) -> int:
    return execute("predict", __doc__, _run, argv)


if __name__ == "__main__":
    raise SystemExit(main())
