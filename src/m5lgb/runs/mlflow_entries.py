"""What MLflow is told of a run: its tags, parameters, metrics and dataset, with no secrets."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from m5lgb.data import copies, storage
from m5lgb.evaluation.scores import METRICS, PLAIN, Scores
from m5lgb.locations import public, without_secrets
from m5lgb.runs.folder import Run

Metric = tuple[str, float | None, int]  # name, value, step


def stamp_of(run: Run) -> str:
    """Return the tag that finds a folder's MLflow run. Timings tell apart runs begun together."""
    return storage.digest(run.stamp, run.manifest["seconds"])


def origin_of(run: Run) -> tuple[str, str]:
    """Return the command that made a run, and the run's kind, as far as its folder tells."""
    config, manifest = run.config, run.manifest
    if "run" not in manifest["identity"]:
        return ("blend", "blend") if "runs" in config else ("train", "train")
    if run.overrides and (config.get("overrides") or config.get("more_overrides")):
        return "predict", "overrides"
    fingerprint = manifest["data"]["fingerprint"]
    is_changed = run.source and run.source.manifest["data"]["fingerprint"] != fingerprint
    return "predict", "what-if" if is_changed and run.document("difference.json") else "prediction"


def tags_of(run: Run, store: str) -> dict[str, str]:
    data = run.manifest["data"]
    return {
        "run_folder": copies.address(run.path.absolute()),
        "run_stamp": stamp_of(run),
        "data": data["summary"],
        "data_fingerprint": data["fingerprint"],
        "synthetic": str(data["synthetic"]).lower(),
        **lineage(run, store),
    }


def lineage(run: Run, store: str) -> dict[str, str]:
    """Return tags for the run that trained a prediction's model, and the run that it was given."""
    tags = {}
    for role, prefix in (("trained", "model"), ("source", "source")):
        if pointer := run.manifest.get(role):
            tags[f"{prefix}_folder"], logged = pointer["path"], pointer["mlflow"] or {}
            if public(logged.get("uri", "")) == store:
                tags |= {f"{prefix}_run_id": logged["run_id"]}
                tags |= {"model_id": logged["model_id"]} if "model_id" in logged else {}
    return tags


def parameters(settings: Mapping[str, Any]) -> dict[str, str]:
    return {safe(name): without_secrets(value)[:5000] for name, value in _flatten(settings)}


def metrics_of(run: Run) -> list[Metric]:
    seconds = run.manifest["seconds"].items()
    return [*score_metrics(run.scores), *((f"seconds/{name}", value, 0) for name, value in seconds)]


def score_metrics(scores: Scores) -> Iterator[Metric]:
    """Yield the headline scores, levels' means, and folds' scores with the origin as the step."""
    for name in (*METRICS, "wrmsse_spread", "wspl_spread", *PLAIN):
        yield name, scores.get(name), 0
    for metric in METRICS:
        yield f"seasonal_naive/{metric}", scores.get("seasonal_naive", {}).get(metric), 0
        yield from ((f"level/{metric}_L{x['level']:02}", x[metric], 0) for x in scores["levels"])
        for fold in scores["folds"]:
            yield f"fold/{metric}", fold[metric], fold["origin"]
            for level in fold["levels"]:
                yield f"fold_and_level/{metric}_L{level['level']:02}", level[metric], fold["origin"]


def source_name(data: Mapping[str, Any], path: object) -> str:
    if path:
        return Path(public(str(path)).partition("?")[0]).name
    return "demo" if data["synthetic"] else "a frame"


def safe(name: str) -> str:
    return re.sub(r"\.\.+|[^\w./ -]", "_", name)[:250]


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield settings by dotted names. A feature stays one value, so runs are easy to compare."""
    for key, value in values.items():
        if isinstance(value, Mapping) and not prefix.endswith("features."):
            yield from _flatten(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value if isinstance(value, str) else json.dumps(value)
