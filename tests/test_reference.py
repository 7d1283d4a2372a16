"""The reference pages follow the code, and nothing in them goes without a description."""

from importlib import import_module
from pathlib import Path

import pytest

from m5lgb.__main__ import COMMANDS

# Fields that are not typed on the command line.
NOT_TYPED = {
    "data.headers": "a mapping file holds it",
    "blend data": "it comes from the runs",
    "tune shards": "a study never shards",
    "tune sample": "a study never shards",
    "tune curves": "a trial keeps no learning curves",
    "tune repeats": "a trial has one seed",
}


@pytest.fixture(scope="module")
def reference():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[1] / "scripts/manual")
        return import_module("reference")


@pytest.fixture(scope="module")
def pages(reference):
    return reference.pages()


def test_every_setting_and_public_parameter_has_a_description(pages):
    lacking, heading = [], ""
    for line in "\n".join(pages.values()).splitlines():
        heading = line if line.startswith("#") else heading
        if import_module("blocks").UNDESCRIBED in line:
            lacking.append(f"{heading} {line}")
    assert not lacking, "Give each a comment, or a line under `Args:`:\n" + "\n".join(lacking)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_yaml_has_every_field_of_its_settings(reference, command):
    written = {name.removeprefix("defaults.") for name in reference.command_entries(command)}
    lacking = [
        name
        for name in reference.all_fields(reference.job_class(command)).keys() - written
        if not {name, f"{command} {name.partition('.')[0]}"} & NOT_TYPED.keys()
    ]
    assert not lacking


def test_the_committed_pages_are_up_to_date(reference, pages):
    stale = [
        name
        for name, text in pages.items()
        if (reference.FOLDER / name).read_text(encoding="utf-8") != text
    ]
    assert not stale, "Run: python scripts/manual/reference.py"


def test_a_key_takes_only_its_own_comment(reference):
    text = "a: 1  # beside\nb: [1, 2]\n# Above.\nc: x\ngroup:  # of the group\n  d: {}\n"
    assert reference.yaml_entries(text) == {
        "a": ("1", "beside"),
        "b": ("[1, 2]", ""),
        "c": ("x", "Above."),
        "group": ("", "of the group"),
        "group.d": ("{}", ""),
    }


def test_no_two_groups_of_settings_share_a_heading(pages):
    headings = [line for line in pages["groups.md"].splitlines() if line.startswith("## ")]
    assert len(headings) == len(set(headings)) > 0
