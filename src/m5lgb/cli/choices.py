"""The names of the built-in settings."""

from importlib.resources import files


def choices(group: str) -> list[str]:
    """Return the built-in names of a config group, such as `experiment` or `model/benchmark`."""
    folder = files("m5lgb.conf") / group
    return sorted(file.name.removesuffix(".yaml") for file in folder.iterdir() if file.is_file())
