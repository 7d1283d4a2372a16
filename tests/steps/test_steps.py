"""Recipes as named steps, and parts inside other parts."""

import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import m5lgb
from m5lgb import InputError, recipe
from m5lgb.execution.work import Work
from m5lgb.pipeline import replay
from m5lgb.pipeline.catalogue import recipe_from
from m5lgb.pipeline.fitting import begin, fit, fit_predict, predict
from m5lgb.pipeline.importance import importance
from m5lgb.pipeline.members import combined
from m5lgb.reading.demo import demo
from m5lgb.runs.folder import load_model, save_model
from m5lgb.steps.base import Component, Learner
from m5lgb.steps.combine.blend import Blend
from m5lgb.steps.expectation import Expectation
from m5lgb.steps.lightgbm.model import LightGBM
from m5lgb.steps.m5.smoothed import Smoothed
from m5lgb.steps.prepare.calendar import step
from m5lgb.steps.prepare.calendar.effects import CalendarEffects
from m5lgb.steps.prepare.calendar.rules import CalendarRules
from support import cheap, panel_of, run

TREES = {
    "kind": "lightgbm",
    "rounds": 2,
    "rows": {"count": 300},
    "features": {"lags": {"kind": "lags", "periods": [1]}, "who": {"kind": "identity"}},
}
LEAVES = [
    TREES,
    TREES | {"effects": {}},
    TREES | {"objective": "quantile", "quantiles": [0.1, 0.9]},
    {"kind": "level_regression"},
    {"kind": "ses"},
    {"kind": "ssa"},
    {"kind": "quantile_snaive", "quantiles": [0.1, 0.9]},
]
LAYERS = ["negative_binomial", "student_t", "ratios", "residuals", "histogram"]


def composition(rng, depth):
    def pick(*options):
        return options[rng.integers(len(options))]

    def part():
        return composition(rng, depth - 1)

    def layer():
        kind = pick(*LAYERS)
        errors = {"backtests": 1, "errors_from": pick(None, part())}
        levels = pick("all", "groups", "items", "upper", "bottom")
        shared = {"kind": kind, "base": part(), "quantiles": [0.1, 0.9], "levels": levels}
        return shared | ({} if kind == "histogram" else errors)

    def reconcile():
        method = pick("bottom_up", "top_down", "least_squares")
        levels = pick("groups", "upper", "all")
        return {
            "kind": "reconcile",
            "base": part(),
            "guide": part(),
            "method": method,
            "levels": levels,
        }

    def blend():
        return {"kind": "blend", "members": {"a": part(), "b": part()}}

    def by_level():
        some = {"levels": pick("groups", "upper", "bottom"), "model": part()}
        members = {"some": some, "rest": {"levels": "all", "model": part()}}
        return {"kind": "by_level", "members": members, "median_pull": pick(0, 0.5)}

    def agreement():
        base = {"kind": "blend", "members": {"trees": TREES, "other": part()}}
        return {"kind": "agreement", "base": base, "guide": part(), "multipliers": [0.9], "keep": 1}

    def steps():
        both = {"kind": "blend", "members": {"a": "first", "b": part()}}
        return {"kind": "steps", "first": part(), "both": both}

    if not depth:
        return pick(*LEAVES)
    return pick(layer, layer, reconcile, blend, by_level, agreement, steps)()


@pytest.mark.parametrize("seed", range(30))
def test_random_composition_is_coherent_and_storable(seed):
    replayed = {"replay": {"refit": ("once", "each")[seed % 2]}}
    model = recipe_from(composition(np.random.default_rng(seed), depth=2) | replayed)
    assert recipe_from(model.plain()) == recipe_from(model.flat()) == model
    history = demo(items=2, days=70).cut(horizon=3)
    fitted = fit(model, history)
    forecast, hierarchy = predict(fitted, history), history.hierarchy
    assert np.isfinite(forecast.mean).all()
    assert forecast.mean.any()
    np.testing.assert_allclose(forecast.mean, hierarchy.aggregate(forecast.mean[hierarchy.bottom]))
    if forecast.quantiles is not None:
        assert (np.diff(forecast.quantiles, prepend=0) >= 0).all()
    save_model(fitted, Expectation.from_panel(history), Path("model"))
    again = predict(load_model(Path("model"))[0], history)
    np.testing.assert_array_equal(again.mean, forecast.mean)
    np.testing.assert_array_equal(again.quantiles, forecast.quantiles)


@pytest.mark.slow
def test_importances_go_by_the_steps_names(small):
    members = importance(fit(cheap(recipe("best")), small))["member"].unique(maintain_order=True)
    assert {"items", "groups.trees"} <= set(members)


def test_changed_step_reaches_the_steps_that_use_it():
    quick = recipe("quick")
    changed = quick.replace(items=quick.steps["items"].replace(rounds=7))
    assert changed.graph.nodes["items"].step.rounds == 7
    assert changed == recipe("quick", "model.items.rounds=7")


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({"a": {"kind": "ratios", "base": "itmes"}, "items": TREES}, "Did you mean 'items'"),
        ({"a": {"kind": "ratios", "base": "b"}, "b": {"kind": "ratios", "base": "a"}}, "itself"),
        ({"calendar": {}}, "no step forecasts"),
        ({"a": {"b": TREES}, "a.b": {"kind": "ses"}}, "written twice"),
    ],
)
def test_steps_that_cannot_run_are_refused(steps, message):
    with pytest.raises(InputError, match=message):
        recipe_from({"kind": "steps", **steps})


@pytest.mark.slow
def test_calendar_is_estimated_once_for_all_members_and_never_to_predict(small, monkeypatch):
    origins, estimate = [], CalendarEffects.estimate
    monkeypatch.setattr(
        CalendarEffects, "estimate", lambda e, h: origins.append(h.periods) or estimate(e, h)
    )
    fitted = fit(cheap(recipe("best")), small.cut(400))
    assert origins.count(400) == 2  # for the items, without prices, and for the groups
    origins.clear()
    predict(fitted, small)
    assert origins == []


def test_each_step_runs_once_though_several_use_it(small, monkeypatch):
    runs, forecast = [], LightGBM.forecast
    monkeypatch.setattr(LightGBM, "forecast", lambda *given: runs.append(1) or forecast(*given))
    smooth = {"kind": "smoothed", "base": "items"}
    both = {"kind": "blend", "members": {"a": "items", "b": "smooth"}}
    fitted = fit(
        recipe_from({"kind": "steps", "items": TREES, "smooth": smooth, "both": both}), small
    )
    predict(fitted, small)
    assert (list(fitted.state), runs) == (["items", "smooth", "both"], [1])


def test_replayed_origin_runs_once_though_several_steps_learn_from_it(small, monkeypatch):
    origins, forecast = [], LightGBM.forecast
    monkeypatch.setattr(
        LightGBM, "forecast", lambda *given: origins.append(given[2].periods) or forecast(*given)
    )
    layer = {"kind": "negative_binomial", "quantiles": [0.1, 0.9], "backtests": 2}
    steps = {"items": TREES, "inner": layer | {"base": "items"}, "outer": layer | {"base": "inner"}}
    fit(recipe_from({"kind": "steps", **steps}), small)
    assert sorted(origins) == [small.periods - back * small.horizon for back in (2, 1)]


def test_replay_of_many_sums_keeps_no_calendar_of_an_earlier_origin(small, monkeypatch):
    prepared, held, prepare = weakref.WeakSet(), [], step.Calendar.prepare

    def counted(*given):
        held.append(len(prepared))
        prepared.add(one := prepare(*given))
        return one

    layer = {"kind": "student_t", "quantiles": [0.1, 0.9], "levels": "groups"}
    errors = {"errors_from": {"kind": "level_regression"}, "backtests": 3}
    model = recipe_from(layer | errors | {"base": {"kind": "ses"}})
    as_few = run(model, replace(small))
    monkeypatch.setattr(replay, "_FEW_CELLS", 0)
    monkeypatch.setattr(step.Calendar, "prepare", counted)
    np.testing.assert_array_equal(run(model, replace(small)).quantiles, as_few.quantiles)
    assert len(held) >= 3
    assert max(held) == 0


def test_neighbouring_folds_share_a_replay_and_forecast_as_they_would_alone(monkeypatch):
    sales = panel_of(np.random.default_rng(0).poisson(np.arange(1, 9)[:, None], (8, 896)))
    layer = {"kind": "negative_binomial", "quantiles": [0.1, 0.9]}
    model = recipe_from(layer | {"base": TREES, "backtests": 4, "replay": {"series": 4}})
    alone = run(model, sales.cut(889))
    replayed, learn = [], LightGBM.learn
    monkeypatch.setattr(LightGBM, "learn", lambda *it: replayed.append(it[1]) or learn(*it))
    work = Work()
    folds = [fit_predict(model, sales.cut(origin), work) for origin in (875, 882, 889)]
    assert [panel.periods for panel in replayed if len(panel) == 4] == [840]
    np.testing.assert_array_equal(folds[-1].quantiles, alone.quantiles)


@pytest.mark.slow
def test_stored_model_forecasts_by_the_constants_that_it_was_trained_with(small, monkeypatch):
    recipe = cheap(m5lgb.recipe("quick"))
    fitted = fit(recipe, small)
    before = predict(fitted, small).mean
    monkeypatch.setattr(
        step,
        "CalendarRules",
        type(
            "Changed",
            (CalendarRules,),
            {"__annotations__": {"quiet_factor": float}, "quiet_factor": 0.95},
        ),
    )
    unseen = replace(small)  # with nothing worked out yet
    np.testing.assert_array_equal(predict(fitted, unseen).mean, before)
    assert not np.array_equal(run(recipe, unseen).mean, before)


@pytest.mark.parametrize("name", ["best", "store_tweedie", "store_quantile", "accuracy_2nd"])
def test_no_step_of_a_recipe_or_of_its_stored_form_holds_another(name):
    flat = recipe(name).flat()
    for one in recipe(name).steps.values():
        assert not [inner for inner in list(one.within())[1:] if isinstance(inner, Component)]
    assert recipe_from(flat) == recipe(name)


def test_steps_written_in_place_forecast_what_named_ones_do(small):
    layer = {"kind": "negative_binomial", "quantiles": [0.1, 0.9]}
    named = {
        "calendar": {},
        "items": TREES | {"effects": "calendar"},
        "last": layer | {"base": "items"},
    }
    in_place = layer | {"base": TREES | {"effects": {}}}
    one, other = (run(model, small) for model in ({"kind": "steps", **named}, in_place))
    np.testing.assert_array_equal(one.quantiles, other.quantiles)


@pytest.mark.parametrize("name", ["best", "quick", "uncertainty_3rd", "uncertainty_5th"])
def test_no_learner_in_a_replay_has_seen_what_it_forecasts(name, small, monkeypatch):
    """Each learner's state is stamped with the last period that it was fitted on."""
    fit_step, run_step, leads = Learner.fit, Learner.run, []

    def stamped(step, given):
        return fit_step(step, given) | {"seen": given.history.periods}

    def checked(step, state, given):
        leads.append((given.history.periods - state["seen"], given.history.periods))
        return run_step(step, state, given)

    monkeypatch.setattr(Learner, "fit", stamped)
    monkeypatch.setattr(Learner, "run", checked)
    fit(cheap(recipe(name)), small)
    assert any(origin < small.periods for _, origin in leads)
    assert min(lead for lead, _ in leads) >= 0


def test_loop_frees_each_output_after_its_last_use(small, monkeypatch):
    alive, combine = [], Smoothed.combine
    made = weakref.WeakSet()

    def counted(step, state, history, forecasts):
        made.add(forecasts["base"])
        alive.append(len(made))
        return combine(step, state, history, forecasts)

    monkeypatch.setattr(Smoothed, "combine", counted)
    chain = {f"s{n + 1}": {"kind": "smoothed", "base": f"s{n}"} for n in range(4)}
    fit_predict(recipe_from({"kind": "steps", "s0": {"kind": "ses"}, **chain}), small)
    assert alive == [1, 1, 1, 1]


def test_forecasting_that_forgets_holds_no_copy_of_the_sales(small):
    sales = small.sales.copy()
    sales[0, 60] = 100_000  # a bulk order, so that the screen makes a copy
    steps = {"kind": "steps", "screen": {}, "items": TREES | {"effects": {}}}
    forecasting = begin(recipe_from(steps), replace(small, sales=sales))
    forecasting.forecast()
    screened = weakref.ref(forecasting.origin.outputs["screen"].history.sales)
    assert screened() is not sales
    forecasting.forget()
    assert screened() is None


def test_steps_that_would_share_a_name_are_all_kept():
    screens = [{"kind": "screen"}, {"kind": "screen"}]
    model = recipe_from({"kind": "ses", "history": screens})
    assert len(model.graph.last.lineage) == 2
    members = {name: {"kind": "ses"} for name in ("a", "replay", "screen")}
    blend = {"kind": "blend", "members": members}
    beside = {"kind": "steps", "both.screen": {"kind": "naive"}, "both": blend}
    for one in (model, recipe_from(blend), recipe_from(beside)):
        assert recipe_from(one.plain()) == recipe_from(one.flat()) == one
    assert recipe_from(beside).steps["both.screen"].kind == "naive"


def test_null_step_is_left_out_of_a_history():
    steps = {"clean": None, "items": {"kind": "ses", "history": "clean"}}
    assert list(recipe_from({"kind": "steps", **steps}).graph.nodes) == ["items"]


def test_last_step_stays_last_when_a_recipe_is_written_and_read():
    mean = {"kind": "ses"}
    model = recipe_from({"kind": "steps", "x.a": mean, "y": mean, "x.b": {"kind": "naive"}})
    assert recipe_from(model.plain()).last == "x.b"


def test_fitted_member_with_a_screen_and_a_history_joins_a_blend(small):
    steps = {"screen": {}, "items": TREES | {"history": {"kind": "screen"}}}
    member = fit(recipe_from({"kind": "steps", **steps}), small)
    blend = combined(Blend(members={"a": member.recipe}), {"a": member})
    assert blend.state.keys() == blend.recipe.graph.nodes.keys()
    np.testing.assert_allclose(predict(blend, small).mean, predict(member, small).mean, rtol=1e-5)


def test_screen_of_a_recipe_inside_another_serves_its_own_steps_alone(small):
    sales = small.sales.copy()
    sales[0, -2] = 100_000
    history, mean = replace(small, sales=sales), {"kind": "ses"}
    screened = {"kind": "steps", "screen": {}, "items": mean}
    both = run({"kind": "blend", "members": {"a": screened, "b": mean}}, history).mean
    apart = [run(model, history).mean for model in (screened, mean)]
    assert apart[1].sum() > 2 * apart[0].sum()
    np.testing.assert_allclose(both, np.mean(apart, axis=0))
