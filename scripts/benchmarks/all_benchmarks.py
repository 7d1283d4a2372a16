"""The scores of M5's simple benchmarks at origin 1913, and its series' demand classes.

Methods that fit a model to each series are left out, since each takes hours or days on all of M5.
"""

import argparse

from m5_folds import STANDARD
from results import record

import m5lgb
from m5lgb.cli.choices import choices
from m5lgb.data.classes import CLASSES, demand_classes
from m5lgb.data.window import Window
from m5lgb.evaluation.scores import Scored
from m5lgb.pipeline.fitting import fit_predict
from m5lgb.pipeline.recipe import Recipe


def row(name: str, recipe: Recipe, window: Window) -> list[str]:
    forecast = fit_predict(recipe, window.history)
    scores = Scored(window, forecast).in_full()
    metric = "wspl" if forecast.probabilities else "wrmsse"
    return [f"`{name}`", f"{scores[metric]:.3f}", f"{scores['levels'][-1][metric]:.3f}"]


def is_slow(recipe: Recipe) -> bool:
    return any(getattr(step, "seconds_per_series", 0) for step in recipe.used.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("m5")
    sales = m5lgb.read(parser.parse_args().m5)
    classes, window = demand_classes(sales), Window(sales, STANDARD[-1])
    counts = [f"{(classes == name).sum():,}" for name in CLASSES]
    record("demand_classes", [name.capitalize() for name in CLASSES], [counts])
    recipes = {name: m5lgb.recipe(f"benchmark/{name}") for name in choices("model/benchmark")}
    rows = [row(name, recipe, window) for name, recipe in recipes.items() if not is_slow(recipe)]
    record("benchmarks", ["", "12 levels", "L12"], rows)


if __name__ == "__main__":
    main()
