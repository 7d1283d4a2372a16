"""Builds the baseline's 38 features for every row of M5 up to d_1913, into one matrix."""

import json
import sys
import time

import numpy as np

import m5lgb
from m5lgb.execution.local import cores
from m5lgb.features.build import Inputs, vocabulary
from m5lgb.steps.lightgbm.design import Design, training_set
from m5lgb.steps.lightgbm.sampling import Sampling
from m5lgb.steps.lightgbm.scaling import Scaling


def main() -> None:
    history = m5lgb.read(sys.argv[1], until="d_1913")
    features = m5lgb.recipe("store_tweedie", "features=baseline").used_features
    rng, start = np.random.default_rng(0), time.perf_counter()
    inputs = Inputs.from_history(history, features, vocabulary(history, features))
    rows = Sampling().draw(history, None, range(1, 2), rng)
    design = Design.from_inputs(inputs, features, Scaling())
    matrix = training_set(design, inputs, rows, False, rng, cores()).matrix
    seconds = time.perf_counter() - start
    print(json.dumps({"rows": matrix.shape[0], "columns": matrix.shape[1], "features": seconds}))


if __name__ == "__main__":
    main()
