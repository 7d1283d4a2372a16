"""The compiled loops of Holt's filter, of repeating patterns and of lifts, against plain NumPy."""

import numpy as np
import pytest

from m5lgb.steps.prepare.calendar import repetition
from m5lgb.steps.prepare.calendar.lift_moments import lift_moments
from m5lgb.steps.prepare.calendar.priors import Priors
from m5lgb.steps.prepare.calendar.rules import CalendarRules
from m5lgb.steps.statistical.holt import Paths

RATES = np.float32([[0.1, 0.5], [0, 0.2]])  # of the level and the slope, for two candidates
DAMPING, DRIFT, LIMIT = 0.9, np.float32([0, 0.1, -0.1]), np.float32([3, 5, np.inf])
RULES = CalendarRules()


@pytest.fixture
def paths():
    rng = np.random.default_rng(0)
    sales = np.where(rng.random((3, 60)) < 0.1, np.nan, rng.poisson(9, (3, 60)))
    return Paths.filtered(sales, rng.uniform(0.5, 2, (3, 67)), RATES, DAMPING, DRIFT, LIMIT)


def test_holts_filter_follows_its_recursion(paths):
    rate, slope_rate = RATES[..., None]
    level = slope = seen = 0
    for t, value in enumerate(paths.sales / paths.seasons[:60]):
        known = ~np.isnan(value)
        seen, slope = seen + known, DAMPING * slope
        level = level + known * (slope + DRIFT)
        error = np.nan_to_num(value - level)
        error = np.where(seen > 3, error.clip(-LIMIT, LIMIT), error)
        level = np.maximum(level + np.maximum(rate, 1 / np.maximum(seen, 1)) * error, 0)
        slope = slope + (seen > 3) * rate * slope_rate * error
        np.testing.assert_allclose([paths.levels[t], paths.slopes[t]], [level, slope], atol=1e-4)


@pytest.mark.parametrize("power", [1, 2])
def test_holts_misses_are_weighted_errors_of_the_roots(paths, power):
    origins, steps = np.arange(58, 10, -3), np.array([1, 7])
    found = paths.misses(origins, steps, 4, power == 2)
    for step, misses in zip(steps, found, strict=True):
        at = origins[origins + step < 60]
        trend = (DAMPING ** np.arange(1, step + 1)).sum() * paths.slopes[at] + step * DRIFT
        forecast = (paths.levels[at] + trend).clip(0) * paths.seasons[at + step, None]
        size = (paths.levels[at] + paths.levels[-1]).mean(axis=1, keepdims=True) / 2
        errors = np.abs(np.sqrt(paths.sales[at + step, None]) - np.sqrt(forecast)) / np.sqrt(size)
        recency = 0.5 ** ((58 - at) / 3 / 4)
        expected = np.ma.average(np.ma.masked_invalid(errors**power), 0, recency)
        np.testing.assert_allclose(misses, expected, rtol=1e-4)


def _total(values):
    return values.sum(axis=(1, 2), keepdims=True)


def _believed(pattern, outcome, precision, count, prior):
    squares = _total(precision * pattern**2)
    slope = _total(precision * pattern * outcome) / squares
    residual = outcome - slope.clip(0, 1) * pattern
    plain = squares * _total(precision * residual**2) / _total(precision > 0)
    sandwich = _total((precision * pattern * residual) ** 2)
    slope, between = slope.clip(-0.5, 1.5), RULES.slope_spread**2
    weights = 1 / (2 * np.maximum(sandwich, plain) / squares**2 + 1e-4 + between)

    def shrunk(prior):
        common = ((weights * slope).sum() + prior / between) / (weights.sum() + 1 / between)
        return (common + between * weights * (slope - common)).clip(0, 1)

    belief = np.where(pattern < 0, shrunk(prior**2), shrunk(prior))
    odds = belief * count / np.maximum(_total(precision * count) / _total(precision), 1)
    return pattern * odds / (odds + 1 - belief)


@pytest.mark.parametrize("sceptical", [False, True])
def test_repeating_patterns_factors_follow_their_formulas(sceptical):
    rng = np.random.default_rng(0)
    expected = rng.uniform(5, 30, (4, 6, 5)) * (rng.random((4, 6, 5)) > 0.15)
    expected[0, 2:, 0], expected[0, :2, 0] = 0, [2, 30]  # a cell with barely two occasions
    sales = rng.poisson(expected * [2.5, 1, 0.4, 1.2, 1])
    relevance = 0.8 ** np.abs(np.subtract.outer(range(6), range(6))) - np.eye(6)

    ratio = sales / (expected + 1e-9)
    ample = RULES.ample_units + _total(expected) / _total(expected > 0) / 2
    precision = expected / (expected + ample)
    weight, units = relevance @ precision, relevance @ expected
    mean, square = (relevance @ (precision * ratio**n) / weight for n in (1, 2))
    count, evidence = (weight**2 / (relevance**2 @ precision**n) for n in (2, 1))
    miss = _total(precision * np.abs(ratio - mean)) / _total(precision)
    noise = miss**2 * _total(precision**2) / _total(precision) * count / evidence * (mean + 1) / 2
    degrees = (count - 1).clip(0) + RULES.prior_degrees
    variance = ((square - mean**2).clip(0) * count + RULES.prior_degrees * noise) / degrees
    change = (mean - 1) * units / (units + RULES.prior_units * relevance.max())
    if sceptical:
        occasions = precision.sum(axis=1) ** 2 / (precision**2).sum(axis=1)
        change *= (2 * occasions - 3).clip(0, 1)[:, None]
    peaks = change * (1 - RULES.significant * variance / (count * change**2 + 1e-9)).clip(0)
    first = _believed(peaks, ratio - 1, precision, count, 0.5)
    second = _believed(change - first, ratio - 1 - first, precision, count, 0.25)
    second /= 1 + sceptical * (miss / RULES.steady) ** 4

    found = repetition.Occasions(
        sales, expected, RULES, Priors({}), np.float32(relevance), 0.5, sceptical=sceptical
    ).factors()
    np.testing.assert_allclose(found, (1 + first + second).clip(RULES.least_pattern), rtol=1e-4)


def test_lift_moments_are_those_of_a_regression_on_innovations():
    rng = np.random.default_rng(0)
    terms = np.float32(rng.random((2, 80)) < 0.3)
    sales = np.where(rng.random(80) < 0.1, np.nan, rng.poisson(20 + 30 * terms[0]))
    logs = np.log(sales + RULES.lift_offset * np.nanmean(sales) + 0.5)
    known = np.flatnonzero(~np.isnan(sales))
    table = np.column_stack([*terms, logs])[known]
    earlier = np.tril((1 - RULES.lift_level_rate) ** np.subtract.outer(known, known), -1)[1:]
    innovations = table[1:] - earlier @ table / earlier.sum(axis=1, keepdims=True)
    x, y, weight = innovations[:, :2], innovations[:, 2], np.ones(len(innovations))
    for _ in range(2):
        gram, moment = weight * x.T @ x, weight * x.T @ y
        squares = (y - x @ np.linalg.solve(gram + np.eye(2), moment)) ** 2
        variance = (weight @ squares + 0.01) / (weight.sum() + 0.01)
        weight = 1 / np.maximum(squares / (RULES.lift_outlier**2 * variance), 1)
    found = lift_moments(np.float32(sales[None]), list(terms[:, None]), RULES)
    np.testing.assert_allclose(np.dstack(found)[0], np.c_[gram, moment] / variance, rtol=1e-3)
