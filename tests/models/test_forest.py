import lightgbm as lgb
import numpy as np
import pytest

from m5lgb.models.boosted.forest import Forest, predictor


def _features(rng, periods, series):
    """Two categories and four numbers. Half change with the period, and some are unknown."""
    features = rng.normal(size=(periods, series, 6)).round(1).astype(np.float32)
    features[..., :2] = rng.integers(70, size=(periods, series, 2))
    features[..., :4][rng.random((periods, series, 4)) < 0.1] = np.nan
    features[..., ::2] = features[0, :, ::2]
    return features


def _booster(rng, params, rounds=15):
    rows = _features(rng, 10, 300).reshape(-1, 6)
    known = np.nan_to_num(rows, nan=3)
    label = np.abs((known[:, :2] % 3).sum(axis=1) + known[:, 2:].sum(axis=1))
    params = {"verbosity": -1, "min_data_per_group": 5, "num_threads": 1} | params
    return lgb.train(params, lgb.Dataset(rows, label, categorical_feature=[0, 1]), rounds)


def _squared(forecast, data):
    return forecast - data.get_label(), np.ones_like(forecast)


@pytest.mark.parametrize("periods", [1, 28, 130])
@pytest.mark.parametrize(
    ("params", "is_compiled"),
    [
        *(({"objective": o}, True) for o in ("tweedie", "poisson", "huber", "quantile", _squared)),
        ({"use_missing": False}, True),
        ({"boosting": "dart"}, True),
        ({"min_data_in_leaf": 10_000}, True),  # one leaf
        ({"linear_tree": True}, False),
        ({"zero_as_missing": True}, False),
        ({"reg_sqrt": True}, False),
        ({"boosting": "rf", "feature_fraction": 0.5}, False),
    ],
)
def test_a_stored_model_gives_lightgbms_own_values(params, is_compiled, periods):
    rng = np.random.default_rng(0)
    booster, features = _booster(rng, params), _features(rng, periods, 50)
    features[:, :10, :2] = [[-1, 500], [-0.5, 70], *[[3, np.nan]] * 8]  # codes that it never met
    features[::2, 10:20, 4:] = np.nan  # in columns that were always known
    expected = booster.predict(features.reshape(-1, 6)).reshape(periods, -1)
    text = booster.model_to_string()
    assert (Forest.read(text) is not None) == is_compiled
    np.testing.assert_allclose(predictor(text, 1)(features), expected, 1e-12)
