"""m5lgb's recipes and the baselines at one origin of M5, from its CSV files to their forecasts."""

from pathlib import Path

from measuring import Measured, measure

from m5lgb.commands.score import ScoreJob, score_file
from m5lgb.evaluation.scores import Scores
from m5lgb.reading.source import DataSettings

HERE = Path(__file__).parent
BASELINES: dict[str, list[str | Path]] = {
    "mlforecast": [HERE / "mlforecast_baseline.py"],
    "statsforecast": [HERE / "statsforecast_baseline.py"],
}
FORECAST = "out/forecast.parquet"


def at_origin(name: str, origin: int, m5: Path, runs: Path) -> Measured:
    """`name` is that of a baseline or a recipe."""
    folder = runs / f"{name} at {origin}"
    if name in BASELINES:
        return measure(folder, *BASELINES[name], m5, FORECAST, f"--origin={origin}")
    job = [f"+experiment={name}", f"data.path={m5}", f"data.until=d_{origin}", "cv.folds=0"]
    return measure(folder, "-m", "m5lgb.train", *job, "output=out")


def scores(run: Measured, m5: Path) -> Scores:
    return score_file(ScoreJob(file=run.folder / FORECAST, data=DataSettings(path=m5)))


def title(name: str) -> str:
    return name if name in BASELINES else f"`{name}`"
