from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy import stats

from m5lgb import recipe
from m5lgb.extend import Feature
from m5lgb.features import build
from m5lgb.steps.lightgbm.design import Design, training_set
from m5lgb.steps.lightgbm.model import LightGBM
from m5lgb.steps.lightgbm.pool import Prediction
from support import ROOT, demo, fitted, predicted, state_of

ORIGIN, TARGET = 399, 404


def values(panel, series=0, origin=ORIGIN, target=TARGET, **settings):
    features = [Feature.resolve(settings)]
    inputs = build.Inputs.from_history(panel, features, build.vocabulary(panel, features))
    columns = build.columns(inputs.context(slice(None)), features)
    row = build.row_table(*np.array([[series], [origin], [target]]))
    return dict(
        zip(columns, build.evaluate(row, [c.expr for c in columns.values()])[0], strict=True)
    )


@pytest.fixture(scope="module")
def panel(small):
    sales = np.random.default_rng(0).poisson(2.0, small.sales.shape).astype(np.float32)
    sales[0, [390, 397]], sales[:, 0], sales[0, 398:400] = np.nan, 1, 0
    return replace(small, sales=sales, closed=None)


def test_rolling_statistics_skip_unknown_values(panel):
    window = panel.sales[0, ORIGIN - 27 : ORIGIN + 1]
    window = window[~np.isnan(window)].astype(float)
    expected = {
        "mean": window.mean(),
        "std": window.std(ddof=1),
        "skew": stats.skew(window),
        "kurtosis": stats.kurtosis(window),
        "nonzero": (window > 0).mean(),
        "median": np.median(window),
        "q90": np.quantile(window, 0.9),
        "max": window.max(),
    }
    found = values(panel, kind="rolling", stats=list(expected), days=[28])
    assert list(found.values()) == pytest.approx(list(expected.values()), rel=1e-5)


def test_shifts_count_from_the_target_but_stop_at_the_origin(panel):
    found = values(panel, 1, kind="lags", periods=[1, 3], shifts=[1, 28])
    assert list(found.values()) == panel.sales[1, [399, 397, 376, 374]].tolist()


def test_incomplete_window_is_empty_only_on_request(panel):
    window = {"kind": "rolling", "days": [7], "origin": 5, "target": 6}
    assert values(panel, **window)["mean_7"] == pytest.approx(panel.sales[0, :6].mean())
    assert np.isnan(values(panel, **window, complete=True)["mean_7"])


def test_exponential_mean_matches_polars(panel):
    expected = pl.Series(panel.sales[1, : ORIGIN + 1]).ewm_mean(span=10)[-1]
    assert values(panel, 1, kind="exponential", days=[10])["ewm_10"] == pytest.approx(expected)


def test_seasonal_mean_takes_the_targets_weekday(panel):
    found = values(panel, 1, target=ORIGIN + 10, kind="seasonal", cycles=[3])
    assert found["seasonal_mean_3"] == pytest.approx(panel.sales[1, [395, 388, 381]].mean())


def test_activity_counts_from_the_first_and_last_sales(panel):
    found = values(panel, origin=300, kind="activity")
    assert found["age"] == 300
    last = np.flatnonzero(panel.sales[0, :400] > 0)[-1]
    assert values(panel, kind="activity")["since_last_sale"] == ORIGIN - last > 2


def test_encoding_pools_an_item_over_stores_up_to_the_origin(panel):
    pooled = panel.sales[1::6, : ORIGIN + 1]
    found = values(panel, 1, kind="encoding", by=[["item"]])
    assert found == pytest.approx({"item_mean": pooled.mean(), "item_std": pooled.std(ddof=1)})


def test_price_statistics_stop_at_the_target(panel):
    series = int(np.argmin(panel.listed))
    weeks = panel.prices.values[series, : TARGET // 7 + 1]
    wanted = ["min", "mean", "std", "distinct", "of_last_week"]
    expected = [weeks.min(), weeks.mean(), weeks.std(), len(set(weeks)), weeks[-1] / weeks[-2]]
    found = values(panel, series, kind="price", stats=wanted)
    assert list(found.values()) == pytest.approx(expected, rel=1e-3)


def test_calendar_snap_and_events_belong_to_the_target(panel):
    target = (date(2011, 7, 2) - panel.first_date).days
    row = {"origin": target - 5, "target": target}
    assert values(panel, **row, kind="calendar", parts=["weekday", "day"]) == {
        "weekday": 5,
        "day": 2,
    }
    assert values(panel, **row, kind="known", names=["snap"]) == {"known_snap": 1}
    assert values(panel, 12, **row, kind="known", names=["snap"]) == {"known_snap": 0}
    assert values(panel, **row, kind="event_distance")["nearest_event_offset"] == -2
    countdown = values(panel, **row, kind="countdown", names=[["IndependenceDay", "Halloween"]])
    assert list(countdown.values()) == [29, 0]


@pytest.mark.parametrize("strategy", ["direct", "blocks", "recursive"])
@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "features").glob("*.yaml")))
def test_prediction_sees_the_features_that_training_builds(small, name, strategy, monkeypatch):
    """Recursion is fed the true sales, so that its later steps can be held to this too."""
    model = recipe("store_tweedie", f"features={name}", f"model.strategy={strategy}")
    history, features, seen = small.cut(400), model.used_features, []
    words = build.vocabulary(history, features)
    before, after = (build.Inputs.from_history(part, features, words) for part in (history, small))
    design = Design.from_inputs(before, features, model.scaling)
    design = replace(design, noise=[0.0] * len(design.noise))

    def record(self, outputs, matrix, scale, series):
        seen.append(matrix)
        step = small.demand()[:, 400 + len(seen) - 1]
        return (step if strategy == "recursive" else scale)[:, None]

    monkeypatch.setattr(Prediction, "_apply", record)
    task = Prediction(model.replace(paths=0), design, before, [[]] * len(model.leads(14)))
    task(1)
    rows, _ = task._rows(before.context(slice(None)))
    trained = training_set(design, after, rows, strategy == "recursive", np.random.default_rng(0))
    np.testing.assert_array_equal(np.concatenate(seen), trained.matrix)


def _members(node):
    if isinstance(node, LightGBM):
        return [node]
    parts = node.values() if isinstance(node, dict) else getattr(node, "__dict__", {}).values()
    return [found for part in parts for found in _members(part)]


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("accuracy_1st", [72, 69, 66, 58, 57, 54]),
        ("accuracy_2nd", [29]),
        ("accuracy_4th", [64]),
        ("accuracy_5th", [38]),
        ("uncertainty_1st", [130] * 12),
        ("uncertainty_2nd", [72]),
        ("uncertainty_3rd", [70]),
    ],
)
def test_published_recipes_have_the_published_feature_counts(name, counts):
    panel = demo(3, 160)
    kinds = {"date": panel.first_date, "name": ["a", "b"], "kind": ["Religious", "Sporting"]}
    panel = replace(panel, events=pl.concat([panel.events, pl.DataFrame(kinds)]))
    found = []
    published = recipe(name, "budget=published")
    for model in _members(getattr(published, "items", published))[: len(counts)]:
        features = model.used_features
        inputs = build.Inputs.from_history(panel, features, build.vocabulary(panel, features))
        found.append(len(Design.from_inputs(inputs, features, model.scaling).names))
    assert sorted(found, reverse=True) == counts


def test_model_of_a_year_replays_on_a_shorter_history(panel):
    features = {"date": {"kind": "calendar", "parts": ["day_of_year"]}}
    model = fitted(LightGBM(features=features, rounds=2), panel.cut(370))
    assert state_of(model)["features"] == ["day_of_year"]
    assert predicted(model, panel.cut(340)).mean[0].min() > 0
