"""Times a trial that changes only LightGBM's parameters, against LightGBM's own share of it.

    python scripts/benchmarks/trial_cost.py M5_FOLDER [RECIPE] [STORE]

It uses one worker and counts CPU seconds, so that the parts add up on a busy machine too.
LightGBM's own are binning, training and predicting.
"""

import json
import sys
import time
from collections import defaultdict
from typing import Any

import m5lgb
from m5lgb.data.window import Window
from m5lgb.evaluation.scores import Scored
from m5lgb.execution.cores import load_lightgbm
from m5lgb.execution.local import LocalEngine
from m5lgb.execution.work import Work
from m5lgb.pipeline.fitting import fit_predict

seconds: dict[str, float] = defaultdict(float)
running: list[str] = []


def time_calls(owner: Any, name: str) -> None:
    """Add a function's time to `seconds`, unless another that is timed has called it."""
    function = getattr(owner, name)

    def timed(*args: Any, **kwargs: Any) -> Any:
        start = time.process_time()
        running.append(name)
        try:
            return function(*args, **kwargs)
        finally:
            running.pop()
            seconds[name] += 0 if running else time.process_time() - start

    setattr(owner, name, timed)


def main(folder: str, name: str = "store_tweedie", store: str | None = None) -> None:
    sales = m5lgb.read(folder, **({"only": {"store": [store]}} if store else {}))
    window = Window(sales, sales.periods - sales.horizon)
    lgb, work = load_lightgbm(), Work(LocalEngine(1), keep_features=True)
    for owner, call in (lgb, "train"), (lgb.Dataset, "construct"), (lgb.Booster, "predict"):
        time_calls(owner, call)
    trees = "model.items" if m5lgb.recipe(name).kind == "steps" else "model"
    # One store gets a tenth of the default rows, as it does within all of M5.
    rows = [f"{trees}.rows.count=200000"] * bool(store)
    for trial, rate in enumerate((0.08, 0.07, 0.09)):
        recipe = m5lgb.recipe(name, f"{trees}.params.learning_rate={rate}", *rows)
        seconds.clear()
        start = time.process_time()
        Scored(window, fit_predict(recipe, window.seen, work)).headline()
        whole, own = time.process_time() - start, sum(seconds.values())
        figures = {"trial": trial, "seconds": whole, "lightgbm": own, "ratio": whole / own}
        print(json.dumps({key: round(value, 2) for key, value in figures.items()}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
