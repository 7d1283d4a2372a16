"""Which run did best at each level and quantile, on some folds."""

from collections.abc import Mapping, Sequence

from m5lgb.errors import InputError
from m5lgb.evaluation.scores import Scores, mean_of
from m5lgb.steps.combine.level_choice import Choices


def best_by_level(folds: Mapping[str, Sequence[Scores]], count: int) -> Choices:
    """Return the best run for each level and quantile, on each run's first `count` folds.

    With no fold, or in a tie, the first run is taken.

    Quantiles come from the runs that have them.
    """

    def best(names: Sequence[str], level: int, quantile: int | None = None) -> str:
        def loss(name: str) -> float:
            rows = [fold["levels"][level] for fold in folds[name][:count]]
            if quantile is None:
                return mean_of(row["wrmsse"] for row in rows) or 0
            return mean_of(row["quantiles"][quantile]["wspl"] for row in rows) or 0

        return min(names, key=loss)

    if not all(folds.values()):
        raise InputError("best_by_level chooses on folds. Train the runs with cv.folds=1 or more.")
    levels = range(len(next(iter(folds.values()))[0]["levels"]))
    sets = {
        name: _probabilities(run_folds[0])
        for name, run_folds in folds.items()
        if _probabilities(run_folds[0])
    }
    if len(different := set(sets.values())) > 1:
        raise InputError(f"The runs forecast different quantiles: {different}. Give them the same.")
    quantiles = [
        tuple(best(list(sets), level, index) for index in range(len(probabilities)))
        for probabilities in different
        for level in levels
    ]
    return Choices(mean=tuple(best(list(folds), n) for n in levels), quantiles=tuple(quantiles))


def _probabilities(fold: Scores) -> tuple[float, ...]:
    return tuple(row["quantile"] for row in fold["levels"][0].get("quantiles", ()))
