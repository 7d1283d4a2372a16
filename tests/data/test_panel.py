import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from m5lgb import InputError, Panel
from m5lgb.data.aggregate import at_levels, node_sales
from m5lgb.data.arrays import divide, known_mean, row_quantiles
from m5lgb.data.classes import demand_classes
from m5lgb.data.hierarchy import Hierarchy
from m5lgb.data.window import some_items
from support import Grid, demo, panel_of, storage

WORDS = st.sampled_from(["a", "b", "a_b", "b_c", "c", "007", "7", "NA", "é"])


@given(st.lists(st.tuples(WORDS, WORDS), min_size=1, unique=True))
def test_hierarchy_sums_as_a_group_by_does(pairs):
    series = pl.DataFrame(pairs, ["item", "store"], orient="row")
    hierarchy = Hierarchy(series, ((), ("store",), ("item",), ("item", "store")))
    values = np.arange(1.0, len(pairs) + 1)
    nodes = hierarchy.nodes.with_columns(total=hierarchy.aggregate(values))
    for number, keys in enumerate(hierarchy.levels, 1):
        for node in nodes.filter(level=number).iter_rows(named=True):
            inside = [all(row[k] == node[k] for k in keys) for row in series.iter_rows(named=True)]
            assert node["total"] == values[inside].sum()
        assert nodes.filter(level=number)["total"].sum() == values.sum()


def test_nodes_keep_the_columns_that_their_keys_settle(small):
    store = small.hierarchy.nodes.filter(level=3).row(0, named=True)
    assert (store["store_id"], store["state_id"], store["dept_id"]) == ("CA_1", "CA", None)


def test_cut_holds_no_later_sales_even_behind_a_view(small):
    history = small.cut(300)
    assert history.sales.base is None
    assert history.sales.shape[1] == 300
    assert history.prices.values.shape[1] == -(-314 // 7)


def test_cut_hides_later_prices_and_launches_that_were_not_planned(small):
    listed = np.where(np.arange(len(small)) == 0, 305, 0)
    history = replace(small, planned=False, listed=listed).cut(300)
    future = history.prices.dense(299)
    np.testing.assert_array_equal(future, future[:, :1].repeat(15, axis=1))
    assert history.listed[0] > 10**6


def test_stored_panel_comes_back_whole(small):
    storage.save(small.to_tree(), Path("panel"))
    back = Panel.from_tree(storage.load(Path("panel")))
    assert (back.fingerprint, back.source) == (small.fingerprint, small.source)


def test_stored_index_cannot_point_outside_its_folder():
    storage.save({"a": np.ones(2)}, Path("tree"))
    index = json.loads(Path("tree/index.json").read_text())
    index["items"]["a"]["file"] = "../0.parquet"
    Path("tree/index.json").write_text(json.dumps(index))
    with pytest.raises(InputError, match="unexpected file name"):
        storage.load(Path("tree"))


def test_stored_text_travels_by_value_and_notices_damage():
    storage.save({"model": storage.Text.from_string("tree")}, Path("tree"))
    text = storage.load(Path("tree"))["model"]
    shipped = pickle.dumps(text)
    Path("tree/0.txt").write_text("tre")
    assert pickle.loads(shipped).read() == "tree"
    with pytest.raises(InputError, match="damaged"):
        text.read()


def test_unknown_sales_make_no_dip_in_a_sum():
    panel = panel_of([[4, 4, np.nan, np.nan], [1, 1, 1, np.nan]])
    np.testing.assert_array_equal(node_sales(panel, [1]), [[5, 5, 5, np.nan]])


def test_levels_as_a_panel_have_summed_sales_and_averaged_flags(small):
    sums = at_levels(small, [1, 2])
    np.testing.assert_array_equal(sums.sales[0], small.sales.sum(axis=0))
    flags = small.known["snap"].dense()
    np.testing.assert_allclose(sums.known["snap"].dense()[:2], [flags.mean(axis=0), flags[0]])


@pytest.mark.parametrize(("unbiased", "method"), [(False, "linear"), (True, "median_unbiased")])
def test_row_quantiles_match_numpy(unbiased, method):
    values = np.random.default_rng(0).normal(size=(5, 30))
    values[1, :12] = np.nan
    expected = np.nanquantile(values, [0.005, 0.4, 0.995], axis=1, method=method).T
    np.testing.assert_allclose(row_quantiles(values, [0.005, 0.4, 0.995], unbiased), expected)


def test_demand_classes_follow_interval_and_variation():
    sales = [[2, 2, 3, 2, 2], [1, 9, 1, 1, 20], [2, 0, 2, 0, 2], [1, 0, 0, 0, 9], [0] * 5]
    expected = ["smooth", "erratic", "intermittent", "lumpy", "unsold"]
    assert demand_classes(panel_of(sales)).tolist() == expected


def test_sample_for_backtests_holds_whole_items_of_every_size():
    panel = demo(items=40, days=60)
    sample = some_items(panel, 40)
    assert sample.series["item_id"].value_counts()["count"].to_list() == [4] * 10
    assert sample.sales.mean() == pytest.approx(panel.sales.mean(), rel=0.35)
    assert some_items(panel, 160) is panel


def test_division_and_means_fall_back_where_there_is_nothing_to_divide_by():
    top = np.full((2, 4), 6, np.float32)
    quotient = divide(top, np.array([3, 0, -1, np.nan], np.float32), 9)
    assert (quotient.tolist(), quotient.dtype) == ([[2, 9, 9, 9]] * 2, np.float32)
    assert divide(1.0, 0.0, 5) == 5
    assert known_mean(np.array([[1, np.nan, 3], [np.nan] * 3]), otherwise=7).tolist() == [2, 7]


@pytest.mark.parametrize("share_closed", [0.01, 0.5])
def test_demand_leaves_out_closed_periods_whether_few_or_many(share_closed):
    shut = np.random.default_rng(0).random((2, 107)) < share_closed
    stores = np.array([1, 0, 1])
    panel = replace(panel_of(np.ones((3, 100)), horizon=7), closed=Grid.from_values(shut, stores))
    assert shut[:, :100].any()
    np.testing.assert_array_equal(np.isnan(panel.demand()), shut[stores, :100])
    np.testing.assert_array_equal(panel.demand(np.array([2, 1])), panel.demand()[[2, 1]])


def test_digest_of_a_frame_of_floats_follows_its_names_and_values():
    frame = pl.DataFrame({"a": [1.0, 2], "b": [3.0, 4]})
    others = frame.rename({"b": "c"}), frame.reverse(), frame.transpose(column_names=["a", "b"])
    assert len({storage.digest(own) for own in (frame, *others)}) == 4
    assert storage.digest(pl.concat([frame[:1], frame[1:]])) == storage.digest(frame)
