"""Exports that are made from known sales are read exactly or asked about, and never misread.

`python tests/reading/test_made_exports.py FIRST LAST` counts the outcomes for other seeds.
"""

import sys
from collections import Counter
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import m5lgb
from m5lgb.reading.proposal import OpenQuestions

FIELDS = "date store item units price value status receipt time buyer payment name group".split()  # noqa: SIM905
# Headers, and then the words for a sale, for no sale and for a total. The reader knows a few words
# of the first five languages, and no header of the last three.
LANGUAGES = [
    "Date,Store,Item,Quantity,Price,Amount,Status,Receipt,Time,Customer,Payment,Title,Category"
    ";Paid,Cancelled,Total",
    "order_date,branch,sku,qty,unit_price,revenue,stage,order_id,hour,buyer,tender,label,dept"
    ";Done,Lapsed,All",
    "Sold on,Venue,Dish,Portions,Each,Takings,Outcome,Bill,Rung,Guest,Settled by,Menu text,Course"
    ";Served,Walked out,Everything",
    "Datum,Filiale,Artikel,Menge,Preis,Umsatz,Status,Bon,Uhrzeit,Kunde,Zahlart,Text,Gruppe"
    ";bezahlt,storniert,Gesamt",
    "Fecha,Tienda,Producto,Cantidad,Precio,Importe,Estado,Factura,Hora,Cliente,Pago,Nombre,Familia"
    ";pagado,anulado,Total general",
    "Päivä,Myymälä,Tuote,Määrä,Hinta,Myynti,Tila,Kuitti,Kello,Asiakas,Maksu,Nimi,Ryhmä"
    ";maksettu,peruttu,Kaikki",
    "Tarih,Şube,Ürün,Adet,Fiyat,Tutar,Durum,Fiş,Saat,Müşteri,Ödeme,Ad,Grup;ödendi,iptal,Hepsi",
    "日付,店舗,商品,数量,単価,金額,状態,伝票,時刻,顧客,支払,品名,分類;済,取消,全体",
]
DATE, UNITS = pl.col("date"), pl.col("units")


def known_sales(rng):
    days = [date(2024, 1, 1) + timedelta(day) for day in range(rng.integers(14, 36))]
    items = [[f"A-{n}", str(7001 + 13 * n)] for n in range(rng.integers(2, 9))]
    items = np.array(items)[:, rng.integers(2)]
    stores = [["north", "south", "quay"], ["11", "12", "13"]][rng.integers(2)][: rng.integers(1, 4)]
    cells = [(day, store, item) for day in days for store in stores for item in items]
    rates = np.tile(rng.uniform(0.7, 9, len(stores) * len(items)), len(days))
    return pl.DataFrame(cells, ["date", "store", "item"], orient="row").with_columns(
        units=rng.poisson(rates) + np.isin(np.array(cells)[:, 0], [days[0], days[-1]])
    )


def as_till_lines(rows, rng):
    """Each day's units are rung up in one to three lines, on receipts of a few lines each."""
    rows = rows.with_columns(part=rng.integers(1, 4, len(rows))).filter(UNITS > 0)
    rows = rows.with_columns(n=pl.int_ranges("part")).explode("n")
    rows = rows.with_columns((UNITS + pl.col("n")) // pl.col("part")).filter(UNITS > 0)
    rows = rows.with_columns(n=rng.integers(0, 6, len(rows))).sort("date", "store", "n")
    receipt = pl.struct("date", "store", "n").rle_id()
    time = pl.format("{}:{}", 9 + pl.col("n"), 10 + receipt * 7 % 50)
    rows = rows.with_columns(receipt=receipt + 5000, time=time).drop("part", "n")
    return rows.drop([["time"], ["receipt"], [], ["time", "receipt"]][rng.integers(4)])


def with_extras(rows, rng):
    item, count = pl.col("item").rank("dense"), len(rows)
    price = item * rng.choice([1, 0.75]) + 2
    extras = {
        "price": price,
        "value": price * UNITS,
        "name": pl.format("thing {}", item),
        "group": pl.when(item % 3 > 0).then(pl.format("kind {}", item % 3)),
        "buyer": pl.Series([f"person {n}" for n in rng.integers(0, 60, count)]),
        "payment": pl.Series(rng.choice(["Card", "Cash"], count)),
        "currency": pl.lit("EUR"),
        "wd": DATE.dt.strftime("%a"),
        "°C": (DATE.dt.day() * 1.7) % 9,
        "due": DATE + pl.duration(days=pl.Series(rng.integers(1, 9, count))),
        "memo": pl.Series(rng.choice(["gift", None], count, p=[0.05, 0.95]).tolist(), dtype=str),
    }
    return rows.with_columns(**{name: e for name, e in extras.items() if rng.random() < 0.25})


def with_faults(rows, rng, sale, no_sale, total):
    """Add rows that are no sales, and blanks and spellings that change none."""

    def happens(chance=0.12):
        return rng.random() < chance

    last_week = DATE.max() - timedelta(7) < DATE
    totals = rows.group_by("date", *["store"] * happens(0.5), maintain_order=True).agg(UNITS.sum())
    if happens(0.25):
        undone = rows.sample(fraction=rng.choice([0.02, 0.3]), seed=0).with_columns(UNITS + 1)
        marks = (sale, no_sale) if happens(0.7) else (None, no_sale)
        both = zip((rows, undone), marks, strict=True)
        rows = pl.concat(part.with_columns(status=pl.lit(mark, str)) for part, mark in both)
    if happens():
        rows = pl.concat([rows, rows.filter(last_week)])
    if happens(0.05):
        respelt = last_week & (pl.col("item") == "A-1")
        rows = rows.with_columns(item=pl.when(respelt).then(pl.lit("a-1")).otherwise("item"))
    if happens(0.05):
        fees = rows.sample(5, seed=0).with_columns(
            item=pl.lit("NULL" if happens(0.5) else None, str)
        )
        rows = pl.concat([rows, fees])
    if happens(0.2):
        totals = totals.with_columns(item=pl.lit(total))
        totals = totals if "store" in totals.columns else totals.with_columns(store=pl.lit(total))
        rows = pl.concat([rows, totals], how="diagonal")
    return rows


def made_export(seed):
    """Return an export, and each of its series' true sales."""
    rng = np.random.default_rng(seed)
    language = LANGUAGES[rng.integers(len(LANGUAGES))] if rng.random() < 0.5 else LANGUAGES[0]
    headers, words = (part.split(",") for part in language.split(";"))
    sales, shape = known_sales(rng), rng.choice(["grid", "sparse", "till"])
    rows = sales if shape == "grid" else sales.filter(UNITS > 0)
    rows = as_till_lines(rows, rng) if shape == "till" else rows
    rows = with_faults(with_extras(rows, rng), rng, *words)
    order = [["date"], ["store", "item", "date"], []][rng.integers(3)]
    rows = rows.sort(order, maintain_order=True) if order else rows
    rows = rows.drop(["store"] * (rows["store"].n_unique() == 1))
    rows = rows.with_row_index("#") if rng.random() < 0.2 else rows
    rows = rows.select(rng.permutation(rows.columns).tolist()) if rng.random() < 0.3 else rows
    export = rows.rename(dict(zip(FIELDS, headers, strict=True)), strict=False).cast(pl.String)
    return export, sorted(sales.group_by("store", "item").agg(UNITS)["units"].to_list())


def outcome(seed):
    export, truth = made_export(seed)
    try:
        return "read" if sorted(m5lgb.read(export).sales.tolist()) == truth else "misread"
    except OpenQuestions as asked:
        is_right = asked.sales is not None and sorted(asked.sales.sales.tolist()) == truth
        return "right proposal" if is_right else "other proposal"


@pytest.mark.parametrize("seed", range(60))
def test_export_is_read_exactly_or_asked_about(seed):
    assert outcome(seed) != "misread"


if __name__ == "__main__":
    print(Counter(map(outcome, range(*map(int, sys.argv[1:])))))
