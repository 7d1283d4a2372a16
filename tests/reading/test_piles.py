from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from m5lgb.reading.cells import piles
from m5lgb.reading.cells.coded import Coded, distinct
from m5lgb.reading.cells.parts import Workers


def dealt(count, folder, monkeypatch):
    """`count` piles of 200 rows, in parts of about as many."""
    monkeypatch.setattr(piles, "_PART_CELLS", 400)
    monkeypatch.setattr(piles, "_MOST_PIECES", 4)
    items = np.random.default_rng(0).integers(piles.BUCKETS, size=count * 200, dtype=np.uint16)
    table = pl.DataFrame({"item": items % 900, piles.BUCKET: items % 900}).with_row_index("line")
    coded = (Coded.of(rows, ["item", piles.BUCKET]) for rows in table.iter_slices(200))
    made = [piles.Pile.of(replace(rows, columns=["line", "item"]), folder) for rows in coded]
    return table.drop(piles.BUCKET), piles.parts_of(made, 2, Workers(folder))


@pytest.mark.parametrize("count", [1, 4, 5, 40])
def test_parts_hold_whole_items_in_the_order_of_the_file(count, tmp_path, monkeypatch):
    table, parts = dealt(count, tmp_path, monkeypatch)
    tables = [part().collect() for part in parts]
    assert len(tables) == count
    assert sum(rows["item"].n_unique() for rows in tables) == table["item"].n_unique()
    assert all(rows["line"].is_sorted() for rows in tables)
    assert pl.concat(tables).sort("line").equals(table)


def test_pieces_do_not_grow_with_the_square_of_the_rows(tmp_path, monkeypatch):
    opened, scan = [], piles.scan
    monkeypatch.setattr(piles, "scan", lambda path: opened.append(path) or scan(path))
    for part in dealt(64, tmp_path, monkeypatch)[1]:
        part()
    assert len(opened) / 2 < 64 * 64 / 3  # a piece has its rows and its labels
    left = map(pl.read_parquet, tmp_path.glob("*.parquet"))
    assert sum(len(table) for table in left if "line" in table) == 64 * 200


def test_labels_that_share_a_hash_stay_apart(monkeypatch):
    hash_rows = pl.DataFrame.hash_rows
    monkeypatch.setattr(pl.DataFrame, "hash_rows", lambda rows, seed: hash_rows(rows) * seed)
    table = pl.DataFrame({"item": ["a", "b", "a", None], "store": [1, 1, 1, 1]})
    labels, codes = distinct(table)
    assert labels.height == 3
    assert labels[codes].equals(table)
