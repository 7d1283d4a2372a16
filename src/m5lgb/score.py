"""Score anyone's Kaggle file or forecast table against what was sold."""

from collections.abc import Sequence

from m5lgb.cli.command import Call, execute
from m5lgb.data.storage import write_json
from m5lgb.reporting.terminal import show_scores
from m5lgb.runs.scoring import ScoreJob, score_file


def _run(call: Call) -> None:
    job = ScoreJob.parse(call.values)
    scores = score_file(job)
    show_scores(job.file.name, scores)
    if job.output:
        write_json(scores, job.output if job.output.suffix else job.output / "scores.json")


def main(argv: Sequence[str] | None = None) -> int:
    return execute("score", __doc__, _run, argv)


if __name__ == "__main__":
    raise SystemExit(main())
