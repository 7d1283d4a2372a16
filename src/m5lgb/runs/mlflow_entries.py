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
from m5lgb.runs.moved_store import ARTIFACTS

Metric = tuple[str, float | None, int]  # name, value, step
OWN_TAGS = ("command", "kind", "run_folder", "run_stamp", "data", "data_fingerprint", "synthetic")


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


def experiment_tags() -> dict[str, str]:
    """Return the tags of a new experiment: its kind, and saved views of its runs and its trials."""
    scores = [f"metrics.`{name}`" for name in ("all_folds/wrmsse", "all_folds/wspl", "bias")]
    return {
        "mlflow.experimentKind": "custom_model_development",
        "mlflow.sharedViewState.scores": _view([*scores, "attributes.`Dataset`"]),
        "mlflow.sharedViewState.trials": _view(
            ["metrics.`objective`", "tags.`data`"], only="tags.kind = 'trial'"
        ),
    }


def _view(columns: list[str], only: str = "") -> str:
    """Return a saved view of the table of runs, with the lowest of its first column on top."""
    order = {"orderByKey": columns[0], "orderByAsc": True}
    return json.dumps(order | {"selectedColumns": columns, "searchFilter": only})


def tags_of(run: Run, store: str) -> dict[str, str]:
    data, git = run.manifest["data"], run.manifest.get("git") or {}
    commit = {"mlflow.source.git.commit": git.get("commit"), "git_dirty": git.get("dirty")}
    trees = _main_trees(run.config.get("model"), "model")
    return {
        "run_folder": copies.address(run.path.absolute()),
        "run_stamp": stamp_of(run),
        "data": data["summary"],
        "data_fingerprint": data["fingerprint"],
        "synthetic": str(data["synthetic"]).lower(),
        **{name: str(value).lower() for name, value in commit.items() if git},
        **({"main_trees": trees} if trees else {}),
        **lineage(run, store),
    }


def lineage(run: Run, store: str) -> dict[str, str]:
    """Return tags for the run that trained a prediction's model, and the run that it was given."""
    tags = {}
    for role, prefix in (("trained", "model"), ("source", "source")):
        if pointer := run.manifest.get(role):
            tags[f"{prefix}_folder"], logged = pointer["path"], pointer["mlflow"] or {}
            if is_in_store(logged, store):
                tags |= {f"{prefix}_run_id": logged["run_id"]}
                tags |= {"model_id": logged["model_id"]} if "model_id" in logged else {}
    return tags


def is_in_store(logged: Mapping[str, str], store: str) -> bool:
    """Return whether a manifest's MLflow run is in this store, which may have been moved since."""
    database = store.removeprefix("sqlite:///")
    is_beside = database != store and "run_id" in logged
    is_beside = is_beside and (Path(database).with_name(ARTIFACTS) / logged["run_id"]).is_dir()
    return is_beside or public(logged.get("uri", "")) == store


def parameters(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return the settings by name. Those of the main trees are named alike in every recipe."""
    values = dict(_flatten(settings))
    if trees := _main_trees(settings.get("model"), "model"):
        for name in [name for name in values if name.startswith(f"{trees}.")]:
            if (common := "model" + name.removeprefix(trees)) not in values:
                values[common] = values.pop(name)
    return {safe(name): without_secrets(value)[:5000] for name, value in values.items()}


def _main_trees(settings: object, path: str) -> str | None:
    """Return the path of a recipe's first LightGBM step, looking first under the name `items`."""
    if not isinstance(settings, Mapping):
        return None
    if settings.get("kind") == "lightgbm":
        return path
    names = sorted(settings, key=lambda name: name != "items")
    return next(filter(None, (_main_trees(settings[n], f"{path}.{n}") for n in names)), None)


def metrics_of(run: Run) -> list[Metric]:
    seconds = run.manifest["seconds"].items()
    return [*score_metrics(run.scores), *((f"seconds/{name}", value, 0) for name, value in seconds)]


def score_metrics(scores: Scores) -> Iterator[Metric]:
    """Yield the headline scores, levels' means, and folds' scores with the origin as the step."""
    for name in (*METRICS, "wrmsse_spread", "wspl_spread", *PLAIN):
        yield name, scores.get(name), 0
    for metric in METRICS:
        yield f"seasonal_naive/{metric}", scores.get("seasonal_naive", {}).get(metric), 0
        yield f"all_folds/{metric}", scores.get(metric), 0  # MLflow offers the first name first
        yield from ((f"level/{metric}_{_label(x)}", x[metric], 0) for x in scores["levels"])
        for fold in scores["folds"]:
            yield f"fold/{metric}", fold[metric], fold["origin"]
            for level in fold["levels"]:
                yield f"fold_and_level/{metric}_{_label(level)}", level[metric], fold["origin"]


def _label(level: Mapping[str, Any]) -> str:
    return f"L{level['level']:02} {level['name']}"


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
