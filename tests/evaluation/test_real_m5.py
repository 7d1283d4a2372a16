"""Against the official weights and independent scores. These skip without M5LGB_M5."""

import numpy as np
import polars as pl
import pytest

from m5lgb import recipe
from m5lgb.data.weights import scales_and_weights
from m5lgb.runs.kaggle import node_ids
from support import Scored, Window, run

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("m5")]


@pytest.fixture(scope="module")
def window(m5):
    return Window(m5, 1913)


@pytest.mark.parametrize(("origin", "half"), [(1913, "validation"), (1941, "evaluation")])
def test_weights_match_the_official_ones(m5, m5_folder, origin, half):
    official = pl.read_csv(m5_folder / f"weights_{half}.csv.gz", infer_schema_length=None)
    official = official.select("weight", id=pl.format("{}_{}", "Agg_Level_1", "Agg_Level_2"))
    both = pl.DataFrame(
        {"id": node_ids(m5), "own": scales_and_weights(m5.cut(origin)).weights}
    ).join(official, "id")
    assert both.height == 42_840
    np.testing.assert_allclose(both["own"], both["weight"], atol=1e-8)


@pytest.mark.parametrize(
    ("method", "metric"),
    [
        ("naive", "wrmsse"),
        ("snaive", "wrmsse"),
        ("naive", "wspl"),
        ("snaive", "wspl"),
        ("kernel", "wspl"),
    ],
)
def test_benchmarks_match_the_reference_at_every_level(window, m5_folder, method, metric):
    reference = pl.read_csv(m5_folder / "reference_scores_origin_1913.csv")
    expected = reference.filter(method=method, metric=metric).drop("method", "metric").row(0)
    model = recipe(f"benchmark/{'quantile_' * (metric == 'wspl')}{method}")
    fold = Scored(window, run(model, window.history)).in_full()
    assert [*(level[metric] for level in fold["levels"]), fold[metric]] == pytest.approx(
        expected, abs=1e-4
    )
