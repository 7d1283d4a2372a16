"""Calls a command's module in `commands` with its settings, and shows progress and a summary."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from m5lgb.cli import asking, compose
from m5lgb.cli.command import Call, with_questions_asked
from m5lgb.data.panel import Panel
from m5lgb.data.shards import ShardedPanel
from m5lgb.evaluation.folds import most_folds
from m5lgb.pipeline.catalogue import recipe_from
from m5lgb.pipeline.recipe import Recipe
from m5lgb.reading.mapping import LAYOUT, MAPPING
from m5lgb.reading.proposal import OpenQuestions
from m5lgb.ui.terminal import Display, say

_USUAL_FOLDS = 4  # as `train` has them; a shorter history gets fewer


def performer(command: str) -> Callable[[Call], None]:
    """Return the function that performs a command. Only that command's module is imported."""
    module = import_module(f"m5lgb.commands.{command}")
    with_more = {
        "train": _train,
        "compare": _compare,
        "tune": _tune,
        "inspect": _inspect,
        "stock": _stock,
    }
    return partial(with_more.get(command, _perform), module)


def _perform(module: ModuleType, call: Call, *more: object) -> None:
    job = getattr(module, f"{call.words[0].title()}Job").parse(call.values)
    with Display() as display:
        result = module.run(job, display, *more)
    module.summarize(job, result)


def _train(module: ModuleType, call: Call) -> None:
    _perform(module, call, call.name)


def _compare(module: ModuleType, call: Call) -> None:
    _perform(module, call, compose.benchmark)


def _stock(module: ModuleType, call: Call) -> None:
    """Leave out the defaults that were not typed, so that the plan's own settings stand."""
    typed = {asking.setting_of(word) for word in call.words[1:]}
    defaults = {name: it for name, it in module.Ordering().plain().items() if name not in typed}
    values = {name: it for name, it in call.values.items() if (name, it) not in defaults.items()}
    _perform(module, replace(call, values=values))


def _tune(module: ModuleType, call: Call) -> None:
    from m5lgb.commands.space import default_space, dotted  # late, for Optuna's slow import

    arguments, sweep = call.arguments, call.values.get("sweep")
    is_chosen = any(one.lstrip("+~").startswith("sweep") for one in arguments.overrides)
    if not is_chosen and default_space(call.values["model"]) == "best":
        arguments = replace(arguments, overrides=[*arguments.overrides, "sweep=best"])
        sweep = compose.compose("tune", arguments)["sweep"]

    def build(values: Mapping[str, Any]) -> Recipe:
        return recipe_from(compose.compose("tune", compose.with_values(arguments, values))["model"])

    values = call.values | {"sweep": dict(dotted(sweep or {}))}
    _perform(module, replace(call, values=values), call.name, build)


def _inspect(module: ModuleType, call: Call) -> None:
    """Inspect a table, and end with the command that trains on it as it was read or proposed."""
    parse = module.InspectJob.parse
    for_proposal = cache(lambda: module.proposal_folder(parse(call.values), call.values["data"]))

    def inspect(call: Call) -> None:
        job = parse(call.values)
        if call.is_answered and not job.output:
            job = job.replace(output=for_proposal())
        module.summarize(job, seen := module.run(job, for_proposal))
        if (seen.folder / MAPPING).is_file():
            say(
                f"Train with: {asking.as_command(_training(call.words, seen.outline, seen.folder))}"
            )

    def accepting(error: OpenQuestions, words: Sequence[str]) -> list[str]:
        return _training(words, error.sales, for_proposal())

    with_questions_asked(inspect, call, accepting)


def _training(words: Iterable[str], sales: Panel | ShardedPanel, folder: Path) -> list[str]:
    """Return the command that trains on these sales: their mapping, and the settings it lacks."""
    groups = {word: [*asking.setting_of(word).split("."), ""] for word in words}
    others = [w for w, name in groups.items() if name[0] == "data" and name[1] not in LAYOUT]
    mapped = asking.with_answers(others, [f"data.mapping={folder / MAPPING}"])
    folds = most_folds(sales.like if isinstance(sales, ShardedPanel) else sales)
    return ["train", "+experiment=best", *mapped, *[f"cv.folds={folds}"] * (folds < _USUAL_FOLDS)]
