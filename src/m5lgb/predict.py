"""Forecast from newer data, or other future prices and promotions, with a run's saved models."""

from collections.abc import Sequence

from m5lgb.cli.command import Call, execute
from m5lgb.cli.outputs import publish, read_data
from m5lgb.data.source import DataSettings
from m5lgb.jobs.predicting import PredictJob, data_settings, predict, without_notes
from m5lgb.reporting.terminal import Display
from m5lgb.runs.tracking import Tracker


def _run(call: Call) -> None:
    job = PredictJob.parse(call.values)
    source = Tracker(job.tracking).find(job.run)
    settings, expects = data_settings(source, job.data), source.expects
    if job.data.keys() <= {"future"}:  # a what-if needs no sales file: the run holds its data
        plans = DataSettings(format=settings.format, future=job.data.get("future"))
        panel, seconds = read_data(plans, expects.horizon, without_notes(source.panel))
    else:
        panel, seconds = read_data(settings, expects.horizon)
    panel = expects.conform(panel)
    job, name = job.replace(data=settings.plain()), f"predict {source.name}"
    with job.recording(name, panel, {"run": job.run}) as recording, Display() as display:
        recording.seconds["read"] = seconds
        predict(job, source, recording, display)
    publish(recording.run, job.tracking, "predict")


def main(argv: Sequence[str] | None = None) -> int:
    return execute("predict", __doc__, _run, argv)


if __name__ == "__main__":
    raise SystemExit(main())
