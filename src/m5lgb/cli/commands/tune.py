"""The command `tune`."""

import shlex
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from m5lgb.cli.command import Call
from m5lgb.cli.compose import compose, with_values
from m5lgb.cli.outputs import read_data
from m5lgb.jobs.space import check_space, default_space, dotted
from m5lgb.jobs.tuning import Build, TuneJob, study_folder, tune
from m5lgb.models.base import Forecaster
from m5lgb.recipes.catalogue import forecaster
from m5lgb.reporting.tables import Table
from m5lgb.reporting.terminal import Display, say, show


def perform(call: Call) -> None:
    call = _with_default_space(call)
    job, build = _search(call)
    check_space(job, build)
    panel, _ = read_data(job.data, job.horizon)
    name = job.name or call.name
    folder = study_folder(job, panel, name)
    say(f"Study: {folder}")
    with Display() as display:
        best = tune(job, build, panel, folder, name, display)
    rows = (
        [setting, f"{v:.4g}" if isinstance(v, float) else str(v)]
        for setting, v in best.params.items()
    )
    title = f"Best: trial {best.number}, objective {best.value:.6f}"
    show(Table(title, ["Setting", "Value"], list(rows)))
    say(f"Train it with: m5lgb train +experiment={shlex.quote(str(folder / 'best.yaml'))}")


def _search(call: Call) -> tuple[TuneJob, Build]:
    def build(values: Mapping[str, Any]) -> Forecaster:
        return forecaster(compose("tune", with_values(call.arguments, values))["model"])

    sweep = dict(dotted(call.values.get("sweep") or {}))
    return TuneJob.parse(call.values | {"sweep": sweep}), build


def _with_default_space(call: Call) -> Call:
    chosen = any(one.lstrip("+~").startswith("sweep") for one in call.arguments.overrides)
    if chosen or default_space(call.values["model"]) != "best":
        return call
    arguments = replace(call.arguments, overrides=[*call.arguments.overrides, "sweep=best"])
    return Call(call.values | {"sweep": compose("tune", arguments)["sweep"]}, arguments)
