"""The compiled loops, against the formulas that they stand for."""

from runpy import run_path

import numpy as np
import pytest
from scipy import signal

from m5lgb.data.arrays import faded_sums, trailing_mean
from m5lgb.data.compiled import compiled
from m5lgb.features.cumulative import CumulativeSums, Running
from m5lgb.steps.prepare.calendar.recency import Recency


@pytest.fixture
def sales():
    rng = np.random.default_rng(0)
    values = rng.poisson(2, (7, 210)).astype(np.float32)
    values[rng.random(values.shape) < 0.1] = np.nan
    values[0, 30:150] = np.nan
    return values


@pytest.mark.parametrize("stride", [1, 7])
def test_faded_sums_are_a_linear_filter(sales, stride):
    values = np.nan_to_num(sales).astype(float).reshape(7, 2, -1)
    expected = signal.lfilter([1], [1, *[0] * (stride - 1), -0.9], values)
    np.testing.assert_allclose(faded_sums(values, 0.9, stride), expected)


def test_trailing_mean_passes_over_unknown_values(sales):
    means = trailing_mean(sales, 5)
    assert means[1, 2] == pytest.approx(np.nanmean(sales[1, :3]))
    assert means[1, 100] == pytest.approx(np.nanmean(sales[1, 96:101]))
    assert np.isnan(means[0, 34:150]).all()


@pytest.mark.parametrize("power", [1, 2])
def test_recency_is_its_matrix_and_forgets_wholly(sales, power):
    weeks = np.nan_to_num(sales).reshape(7, 30, 7)
    age = np.subtract.outer(np.arange(30), np.arange(30))
    matrix = np.where((age > 0) & (age < 12), 0.5 ** (age / 1.5), 0) ** power
    product = Recency.from_half_life(1.5) ** power @ weeks
    np.testing.assert_allclose(product, matrix @ weeks, rtol=1e-5)
    assert not product[0, 17:22].any()


TERMS = {
    "count": lambda y: ~np.isnan(y),
    "sum": lambda y: y,
    "square": lambda y: y**2,
    "cube": lambda y: y**3,
    "fourth": lambda y: y**4,
    "sold": lambda y: y > 0,
    "changes": lambda y: ~np.isnan(np.diff(y, prepend=np.nan)),
    "change": lambda y: np.abs(np.diff(y, prepend=np.nan)),
    "squared change": lambda y: np.diff(y, prepend=np.nan) ** 2,
}


@pytest.mark.parametrize(("stride", "decay"), [(1, 1.0), (7, 1.0), (1, 0.8)])
@pytest.mark.parametrize("term", TERMS)
def test_running_totals_go_on_through_appended_periods(sales, term, stride, decay):
    sums, running = CumulativeSums(sales[:, :-2], room=2), Running(term, stride, decay)
    sums.totals(running)
    for period in range(sales.shape[1] - 2, sales.shape[1]):
        sums.put(period, sales[:, period])
    terms = np.nan_to_num(TERMS[term](sales.astype(float)) * 1.0)
    expected = signal.lfilter([1], [1, *[0] * (stride - 1), -decay], terms)
    np.testing.assert_allclose(sums.totals(running)[stride:].T, expected, atol=1e-12)


def test_a_loop_with_no_folder_for_its_machine_code_still_runs():
    names = {}
    exec("def double(x):\n    return 2 * x", names)  # so that it has no file to be kept beside
    assert compiled(names["double"])(21) == 42


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_loop_whose_cache_is_torn_is_compiled_afresh(tmp_path, monkeypatch, suffix, kept):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (tmp_path / "loop.py").write_text("def double(x):\n    return 2 * x")
    double = run_path(str(tmp_path / "loop.py"), run_name=__name__)["double"]
    compiled(double)(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    whole = file.read_bytes()
    file.write_bytes(whole[: int(kept * len(whole))])
    assert compiled(double)(21) == 42
    assert len(file.read_bytes()) > 0.9 * len(whole)


def test_trailing_mean_of_zeros_is_exactly_zero():
    values = np.pad(np.random.default_rng(0).lognormal(3, 3, (5, 2000)), ((0, 0), (0, 9)))
    assert not trailing_mean(values, 7)[:, -3:].any()
