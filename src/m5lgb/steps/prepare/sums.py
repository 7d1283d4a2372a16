"""A choice of levels whose nodes become series, so that any forecaster can model them."""

from m5lgb.data.panel import LevelChoice, Panel
from m5lgb.errors import InputError
from m5lgb.settings import Settings


class Sums(Settings):
    levels: LevelChoice = "groups"
    by: tuple[str, ...] | None = None  # one level, by its keys rather than its number
    besides: tuple[LevelChoice, ...] = ()

    @property
    def label(self) -> str:
        chosen = self.by or self.levels
        return chosen if isinstance(chosen, str) else ", ".join(map(str, chosen))

    def levels_in(self, history: Panel) -> tuple[int, ...]:
        """Return the levels' numbers. There may be none."""
        if self.by is not None:
            return (_level_with(history, self.by),)
        taken = {level for choice in self.besides for level in history.choose_levels(choice)}
        return tuple(level for level in history.choose_levels(self.levels) if level not in taken)


def _level_with(history: Panel, keys: tuple[str, ...]) -> int:
    columns = history.columns(keys, "The reconciliation")
    for number, level in enumerate(history.levels, 1):
        if set(level) == set(columns):
            return number
    raise InputError(f"The reconciliation needs the level {columns}. Add it to data.levels.")
