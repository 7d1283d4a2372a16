"""A table that is read in blocks and parts gives the panel that it gives when read whole."""

import gzip
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import m5lgb
from m5lgb.reading.cells import dealing, piles
from m5lgb.reading.cells.coded import Coded
from m5lgb.reading.grid import excerpt
from m5lgb.reading.proposal import OpenQuestions
from m5lgb.reading.roles import amounts
from m5lgb.reading.sources import files, text
from support import sales_table

ITEMS = [f"{n:03}" for n in range(1, 25)]
TABLE = sales_table(days=60, items=ITEMS, stores=["a", "b", "c"]).with_columns(
    holiday=(pl.col("date").dt.day() == 9).cast(int),
    event=((pl.col("date").dt.day() == 3) & (pl.col("store") == "b")).cast(int),
)


@pytest.fixture
def in_parts(monkeypatch):
    def read(*args, **settings):
        with monkeypatch.context() as patch:
            for module, name, value in [
                (dealing, "_WHOLE_CELLS", 3000),
                (piles, "_PART_CELLS", 9000),
                (piles, "_PILE_CELLS", 30_000),
                (piles, "_HANDS", 3),
                (files, "_BLOCK_CELLS", 4000),
                (text, "_FIRST_BLOCK", 3000),
                (text, "_BLOCK", 20_000),
            ]:
                patch.setattr(module, name, value)
            return m5lgb.read(*args, **settings)

    return read


def _with_totals():
    total = TABLE.group_by("date", "store").agg(pl.sum("units"), item=pl.lit("All products"))
    return pl.concat([TABLE, total.sort("store", "date")], how="diagonal")


def _emptied(where):
    return TABLE.with_columns(units=pl.when(~where).then("units"))


FILES = {
    "by series": (lambda: TABLE.write_csv(), {}),
    "by date, day first": (lambda: TABLE.sort("date").write_csv(date_format="%d/%m/%Y"), {}),
    "shuffled and sparse": (
        lambda: TABLE.sample(fraction=0.9, shuffle=True, seed=0).write_csv(),
        {},
    ),
    "decimal commas": (
        lambda: TABLE.write_csv(separator=";", decimal_comma=True, line_terminator="\r\n"),
        {},
    ),
    "quoted lines": (lambda: TABLE.with_columns(remark=pl.lit('a "b"\nc')).write_csv(), {}),
    "totals": (lambda: _with_totals().write_csv(), {}),
    "to weeks": (lambda: TABLE.write_csv(), {"frequency": "weekly"}),
    "filtered": (lambda: TABLE.write_csv(), {"drop": {"store": ["a"]}}),
    "plans": (
        lambda: _emptied(pl.col("date") > pl.date(2024, 2, 20)).write_csv(),
        {"empty": "zero"},
    ),
    "wide": (lambda: TABLE.pivot("date", index=["store", "item"], values="units").write_csv(), {}),
}


@pytest.mark.parametrize("name", FILES)
def test_parts_give_the_whole_files_panel_and_summary(name, in_parts):
    content, settings = FILES[name]
    Path("s.csv").write_bytes(content().encode())
    whole, parted = m5lgb.read("s.csv", **settings), in_parts("s.csv", **settings)
    assert parted.fingerprint == whole.fingerprint
    assert sorted(parted.source.notes) == sorted(whole.source.notes)


@pytest.mark.parametrize("last_line", ["Total,,,99999", "2024-01-05,a,new,"])
def test_a_later_part_may_hold_no_sales(last_line, in_parts, monkeypatch):
    def last_line_apart(tables, item, workers):
        table = Coded.concat([part.load() for part in parts_of(tables, item, workers)])
        sold = pl.col("item").is_in(TABLE["item"].implode()).fill_null(False)
        return [table.having(table.where(rows).rows) for rows in (sold, ~sold)]

    parts_of = dealing.parts_of
    monkeypatch.setattr(dealing, "parts_of", last_line_apart)
    Path("s.csv").write_text(TABLE.select("date", "store", "item", "units").write_csv() + last_line)
    whole, parted = m5lgb.read("s.csv"), in_parts("s.csv")
    assert parted.fingerprint == whole.fingerprint
    assert sorted(parted.source.notes) == sorted(whole.source.notes)


@pytest.mark.parametrize("name", ["holiday", "event", "closed", "footfall"])
def test_what_a_store_shares_fills_the_days_that_a_whole_part_lacks(name, in_parts):
    day, store = pl.col("date").dt.day(), pl.col("store")
    table = TABLE.with_columns(closed=((day == 5) & (store == "c")).cast(int), footfall=100 + day)
    table = table.filter(~day.is_in([3, 5, 9]) | (pl.col("item") == "001"))
    panel = in_parts(table, columns={"past": ["footfall"], "known": ["holiday", "event"]})
    grid = (panel.known | panel.past | {"closed": panel.closed})[name]
    stated = table.group_by("store", "date").agg(pl.first(name)).sort("store", "date")
    by_store = stated[name].to_numpy().reshape(3, 60)
    assert np.array_equal(grid.dense(0, 60), by_store[panel.series["store"].rank("dense") - 1])
    assert len(grid.values) <= 3


@pytest.mark.parametrize("usual", ["no", "shelf", None])
def test_a_text_that_one_item_has_gives_all_parts_the_same_flags(usual, in_parts):
    shown = (pl.col("item") == "001") & (pl.col("date").dt.day() < 8)
    table = TABLE.with_columns(offer=pl.when(shown).then(pl.lit("window")).otherwise(pl.lit(usual)))
    whole, parted = (read(table, columns={"known": ["offer"]}) for read in (m5lgb.read, in_parts))
    assert parted.fingerprint == whole.fingerprint
    days_on = {name: grid.dense(0, 60).sum() for name, grid in parted.known.items()}
    assert days_on == {"offer=window": 42}


def test_the_texts_of_all_parts_count_towards_the_limit(in_parts):
    table = TABLE.with_columns(offer=pl.format("leaflet {} {}", "item", "store"))
    with pytest.raises(m5lgb.InputError, match="'offer' has 72 different texts"):
        in_parts(table, columns={"known": ["offer"]})


def test_frames_parquet_gzip_and_partitioned_folders_agree(in_parts):
    TABLE.write_parquet("s.parquet")
    TABLE.write_parquet("by store", partition_by="store")
    Path("s.csv.gz").write_bytes(gzip.compress(TABLE.write_csv().encode()))
    for (item,), rows in TABLE.group_by("item"):
        Path(f"by item/item={item}").mkdir(parents=True)
        rows.drop("item").write_parquet(f"by item/item={item}/0.parquet")
    expected = m5lgb.read(TABLE).fingerprint
    for source in (TABLE, "s.parquet", "s.csv.gz", "by store", "by item"):
        assert {read(source).fingerprint for read in (m5lgb.read, in_parts)} == {expected}


@pytest.mark.parametrize("line", ["2024-01-05,c,003,many,1.0,0,0,0", "2024-01-05,c,003"])
def test_fault_in_a_late_block_names_its_line(line, in_parts):
    lines = TABLE.write_csv().splitlines()
    lines[3999] = line
    Path("s.csv").write_text("\n".join(lines))
    with pytest.raises(m5lgb.InputError, match="s.csv, line 4000:"):
        in_parts("s.csv")


def test_flag_of_a_value_that_one_part_has_is_off_in_the_others(in_parts):
    rare = (pl.col("item") == "007") & (pl.col("promo") == 1)
    table = TABLE.with_columns(
        offer=pl.when(rare).then(pl.lit("flyer")).otherwise(pl.lit("regular"))
    )
    whole, parted = (r(table, columns={"known": ["offer"]}) for r in (m5lgb.read, in_parts))
    for name, grid in whole.known.items():
        np.testing.assert_array_equal(parted.known[name].dense(), grid.dense())


@pytest.mark.parametrize("fault", ["status", "twice", "respelt", "named like a total"])
def test_parts_are_asked_about_as_the_whole_is(fault, in_parts):
    table = TABLE.with_columns(pl.col("item").replace("007", "apple"))
    is_late = pl.col("date") > pl.date(2024, 2, 20)
    late = table.filter(is_late)
    faulty = {
        "status": [table, late.tail(2).with_columns(tila=pl.lit("peruttu"))],
        "twice": [table, late],
        "respelt": [
            table.filter(~is_late),
            late.with_columns(pl.col("item").replace("apple", "aple")),
        ],
        "named like a total": [table.with_columns(pl.col("item").replace("003", "Total"))],
    }[fault]
    questions = []
    for read in (m5lgb.read, in_parts):
        with pytest.raises(m5lgb.InputError) as asked:
            read(pl.concat(faulty, how="diagonal"))
        questions.append((asked.value.proposal, asked.value.sales.fingerprint))
    assert questions[0] == questions[1]


def _outcome(read, table):
    """Return the message of a refusal, or the questions and the panel that their answers give."""
    try:
        return [], read(table).fingerprint
    except OpenQuestions as asked:
        return [str(one) for one in asked.questions], asked.sales and asked.sales.fingerprint
    except m5lgb.InputError as error:
        return [str(error)], None


ITEM, STORE, DAY = pl.col("item"), pl.col("store"), pl.col("date").dt.ordinal_day()
SOLD = TABLE.select("date", "store", "item", units=pl.col("units") + 1)


def _with(rows):
    return pl.concat([SOLD, rows])


def _renamed(key, where, name):
    return SOLD.with_columns(pl.when(where).then(name).otherwise(key).alias(key))


def _running(where):
    sums = (pl.col("units") * (1 + DAY % 3 * 4)).cum_sum().over("store", "item")
    return SOLD.with_columns(units=pl.when(where).then(sums).otherwise("units"))


def _moved(day):
    is_moved = (ITEM == "024") & (STORE == "c") & (day == DAY)
    category = pl.when(is_moved).then(pl.lit("a")).otherwise(STORE)
    return SOLD.with_columns(category="kind " + category, units=pl.lit(1) + DAY % 3)


SPREAD = {  # each with what is said of it, if anything
    "a day twice": (lambda: _with(SOLD.filter(DAY == 9)), "there twice"),
    "a store's day twice": (lambda: _with(SOLD.filter(DAY == 9, STORE == "a")), "there twice"),
    "most of a day twice": (
        lambda: _with(SOLD.filter(DAY == 9, ITEM != "024")),
        "repeats the date",
    ),
    "a copy and a repeat": (
        lambda: _with(pl.concat([SOLD[:1], SOLD[-1:].with_columns(pl.col("units") + 1)])),
        "repeats the date",
    ),
    "a store respelt on one item": (
        lambda: _renamed("store", (ITEM == "024") & (STORE == "a"), pl.lit("A")),
        "look like another",
    ),
    "lookalikes by habit": (
        lambda: pl.concat(
            [
                _renamed("item", (ITEM == "024") & (DAY > 30), pl.lit("24")),
                SOLD.filter(ITEM < "005").with_columns(ITEM.str.slice(1)),
            ]
        ),
        None,
    ),
    "running totals": (lambda: _running(pl.lit(True)).sort("date"), "running total"),
    "one item rises": (lambda: _running(ITEM == "024"), None),
    "a category changes late": (lambda: _moved(59), None),
    "a category changes early": (lambda: _moved(5).sort("date"), None),
}


@pytest.mark.parametrize("sample", [900, 200_000])
@pytest.mark.parametrize("name", SPREAD)
def test_what_shows_only_across_parts_is_judged_once(name, sample, in_parts, monkeypatch):
    make, said = SPREAD[name]
    monkeypatch.setattr(excerpt, "_SAMPLE", sample)
    monkeypatch.setattr(amounts, "_SAMPLE", sample // 4)
    whole = _outcome(m5lgb.read, make())
    assert _outcome(in_parts, make()) == whole
    assert [said in text for text in whole[0]] == [True] * bool(said)


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Int64, pl.Float64, pl.Int128])
def test_coding_keeps_swapped_and_blank_labels_apart(dtype):
    ids = pl.Series([None, *map(str, range(200))]).cast(dtype)
    table = ids.to_frame("store").join(ids.to_frame("item"), how="cross")
    table = table.with_columns(units="item", blank=None)
    assert Coded.of(table, ["store", "item"], ["units", "blank"]).decoded().collect().equals(table)


def test_lines_that_a_join_doubled_are_asked_about_in_parts_too(in_parts):
    lines = SOLD.with_columns(receipt=DAY * 10 + STORE.rank("dense"), payment=pl.lit("Card"))
    table = pl.concat([lines, lines.filter(DAY == 9).with_columns(payment=pl.lit("Cash"))])
    questions, fingerprint = _outcome(in_parts, table)
    assert "A join may have doubled it" in questions[0]
    assert fingerprint == m5lgb.read(SOLD).fingerprint


@pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")
def test_rows_taken_from_a_part_do_not_keep_its_file_in_memory(tmp_path):
    table = TABLE.with_columns(pl.format("an item with a long name, {}", "item").alias("item"))
    saved = Coded.of(table, ["store", "item"], ["date"]).saved(tmp_path)
    part = saved.load()
    rows = part.take(pl.int_range(part.height, eager=True))
    assert saved.path.name in Path("/proc/self/maps").read_text()
    del part
    assert saved.path.name not in Path("/proc/self/maps").read_text()
    assert rows.equals(table)
