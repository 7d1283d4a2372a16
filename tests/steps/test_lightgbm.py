import lightgbm as lgb
import numpy as np
import pytest

from m5lgb import InputError, fit, recipe
from m5lgb.steps.lightgbm import parameters
from m5lgb.steps.lightgbm.design import TrainingSet
from m5lgb.steps.lightgbm.sampling import Sampling
from support import LocalEngine, Work, bottom, cheap, fitted, panel_of, predicted, run, state_of

WEEK = np.array([1, 1, 1, 1, 2, 3, 3.0])
RATES = np.outer(np.linspace(2, 20, 30), np.tile(WEEK, 42))
PANEL = panel_of(np.random.default_rng(0).poisson(RATES[:, :280]), horizon=14, groups=2)
PLAIN = (
    "store_tweedie",
    "model.effects=null",
    "model.rounds=60",
    "model.params.learning_rate=0.15",
)


def _models(model, history):
    pools = state_of(fitted(model, history))["pools"]
    return [m for blocks in pools.values() for b in blocks for output in b for m in output]


@pytest.mark.parametrize("strategy", ["direct", "blocks", "recursive"])
@pytest.mark.parametrize("objective", ["tweedie", "poisson", "squared"])
def test_every_strategy_and_loss_learns_level_and_weekday(strategy, objective):
    model = recipe(*PLAIN, f"model.strategy={strategy}", f"model.objective={objective}")
    assert np.abs(bottom(model, PANEL) / RATES[:, 280:] - 1).mean() < 0.08


@pytest.mark.parametrize(
    ("overrides", "count"),
    [
        (["model.pool=[]"], 1),
        (["model.pool=[store,department]"], 12),
        (["model.pool=[state_id]", "model.strategy=blocks", "model.block=5"], 3 * 3),
    ],
)
def test_there_is_a_model_for_each_pool_and_block(small, overrides, count):
    assert len(_models(cheap(recipe("store_tweedie", *overrides)), small)) == count


def test_forecast_does_not_depend_on_workers_or_threads():
    model = recipe(*PLAIN)
    one, other = (predicted(fitted(model, PANEL, Work(LocalEngine(n))), PANEL).mean for n in (1, 2))
    np.testing.assert_array_equal(one, other)


def test_resampled_rows_are_drawn_by_weight_and_weigh_alike():
    weight, rows = np.array([0, 1, 1, 6.0] * 50), np.arange(200)
    fields = dict.fromkeys(TrainingSet.__dataclass_fields__, rows) | {"weight": weight}
    drawn = TrainingSet(**fields).resampled(0.8, np.random.default_rng(0))
    assert set(drawn.weight) == {1}
    assert np.bincount(drawn.series % 4) == pytest.approx([0, 20, 20, 120], abs=10)


@pytest.mark.parametrize("resample", ["null", 1])
def test_quantile_loss_covers_its_share_of_sales(resample):
    quantiles = "model.objective=quantile", "model.quantiles=[0.1,0.9]"
    forecast = run(recipe(*PLAIN, *quantiles, f"++model.resample={resample}"), PANEL)
    draws = np.random.default_rng(1).poisson(RATES[:, 280:, None], (50, 30, 14, 1))
    shares = (draws <= forecast.quantiles[PANEL.hierarchy.bottom]).mean(axis=(0, 1, 2))
    assert shares == pytest.approx([0.1, 0.9], abs=0.05)


def test_asymmetry_below_one_pulls_the_forecast_down():
    tilted = (
        recipe(*PLAIN, "model.objective=asymmetric", f"model.asymmetry={m}") for m in (0.5, 2)
    )
    low, high = (bottom(model, PANEL).sum() for model in tilted)
    assert low < RATES[:, 280:].sum() < high


def test_early_stopping_ends_before_the_last_round():
    model = recipe(*PLAIN, "model.rounds=2000", "model.early_stopping.rounds=5")
    trees = [lgb.Booster(model_str=m["model"].read()).num_trees() for m in _models(model, PANEL)]
    assert 5 < max(trees) < 500


def test_search_weighs_a_model_for_each_held_out_year():
    panel = panel_of(np.random.default_rng(0).poisson(5, (4, 1000)))
    search = {"candidates": 2, "inner_years": 1, "rounds": [3], "params": {"num_leaves": [4, 8]}}
    models = _models(recipe(*PLAIN).replace(search=search), panel)
    assert [model["weight"] for model in models] == [1, 2, 3]


def test_sampling_follows_earlier_revenue_and_never_later():
    sales = np.ones((2, 280))
    sales[1, 140:] = 100
    rates = Sampling(count=1000, revenue_power=1).rates(panel_of(sales))
    np.testing.assert_allclose(rates[0, :11], rates[1, :11])
    assert (rates[1, 12:] > 10 * rates[0, 12:]).all()


def test_importance_points_to_the_weekday():
    model = recipe(*PLAIN, "features.seasonal=null", "features.last_year=null")
    importance = fit(model, PANEL).importance()
    assert importance["feature"][0] == "weekday"
    assert importance["gain"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.params.num_leafs=3", "Unknown LightGBM parameter 'num_leafs'. Did you mean"),
        ("model.params.n_estimators=3", "setting `rounds`"),
        ("model.strategy=sideways", "model.strategy.*'direct', 'blocks' or 'recursive'.*sideways"),
        ("model.round=3", "model.round is not a setting"),
        ("features.means.kind=rollin", "Did you mean 'rolling'"),
        ("model.objective=quantile", "need each other"),
    ],
)
def test_mistaken_setting_is_named(override, message):
    with pytest.raises(InputError, match=message):
        recipe("store_tweedie", override)


def test_linear_trees_are_refused_with_the_asymmetric_loss():
    with pytest.raises(InputError, match="linear_tree does not work"):
        recipe("store_tweedie", "model.objective=asymmetric", "model.params.linear_tree=true")


def test_parameter_of_the_bins_works_under_early_stopping(small):
    model = recipe("store_tweedie", "model.rounds=5", "model.early_stopping.rounds=3")
    other = model.replace(params=model.params | {"zero_as_missing": True})
    assert (run(model, small).mean != run(other, small).mean).any()


def test_parameters_that_skip_the_check_are_lightgbms_main_names():
    usual = dict.fromkeys(parameters._USUAL, 1)
    assert parameters.main_names(usual | {"eta": 1}).keys() == usual.keys()


def _few_trees(*params):
    return recipe(*PLAIN, "model.rounds=5", *(f"model.{p}" for p in params))


def _trees(*params):
    return lgb.Booster(model_str=_models(_few_trees(*params), PANEL)[0]["model"].read())


@pytest.mark.parametrize("name", ["bagging_fraction", "subsample"])
def test_share_of_rows_acts_without_a_frequency(name):
    assert _trees(f"params.{name}=0.3").dump_model() != _trees().dump_model()


def test_row_wise_histograms_may_be_asked_for():
    assert _trees("params.force_row_wise=true").num_trees() == 5


def test_lists_reach_lightgbm():
    count = _trees().num_feature()
    assert not _trees("params.interaction_constraints=[[0,1],[2]]").feature_importance()[3:].any()
    coarse = _trees(f"params.max_bin_by_feature={[2] * count}".replace(" ", ""))
    assert coarse.dump_model() != _trees().dump_model()
    with pytest.raises(InputError, match="is a category, so give it 0"):
        _trees(f"params.monotone_constraints={[1] * count}".replace(" ", ""))
    infos = _trees().dump_model()["feature_infos"]
    signs = [int(not infos.get(n, {"values": 1})["values"]) for n in _trees().feature_name()]
    assert any(signs)
    constrained = _trees(f"params.mc={signs}".replace(" ", ""))
    assert constrained.dump_model()["monotone_constraints"] == signs


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("params.monotone_constraints=[1,0]", "has 2 values. Give one for each .* weekday"),
        ("params.cat_feature=0", "categorical_feature has no effect"),
        ("params.pred_early_stop=true", "has no effect"),
        ("params.reg_sqrt=true", "has no effect"),
        ("objective=quantile quantiles=[0.5] params.alpha=0.9", "alpha has no effect"),
        ("params.drop_rate=0.2", "needs params.boosting=dart"),
        ("params.boosting=dart early_stopping.rounds=2", "cannot stop early"),
    ],
)
def test_parameter_that_would_not_act_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        _trees(*settings.split())


def test_recursion_on_drawn_sales_does_not_drift_where_one_on_means_does():
    """Slow sellers that are out of stock at times, so that any sale is good news."""
    rng = np.random.default_rng(0)
    stocked = np.cumsum(rng.random((400, 228)) < 0.04, axis=1) % 3 > 0
    sales = rng.poisson(0.8 * stocked)
    recursive = (*PLAIN, "model.strategy=recursive", "model.rows.count=40000", "model.pool=[]")
    drawn, means = (
        bottom(recipe(*recursive, f"model.paths={paths}"), panel_of(sales[:, :200], horizon=28))
        for paths in (4, 0)
    )
    assert means[:, 14:].mean() > 1.15 * sales[:, -14:].mean()
    assert drawn[:, 14:].mean() == pytest.approx(sales[:, -14:].mean(), rel=0.1)
