"""The manual's sample files: two synthetic fruit shops, and a small chain in M5's layout."""

import io
import zipfile
from datetime import date, timedelta

import numpy as np
import polars as pl

from m5lgb.reading.demo import NOTICE, demo_tables
from m5lgb.reading.m5 import SYNTHETIC

_LAST_DAY, _WEEKS = date(2024, 5, 19), 60
_FRUIT = {"apple": (24, 0.6), "pear": (14, 0.8), "plum": (7, 0.45)}  # units a day, and the price
_STORES = {"north": 1.0, "south": 0.7}
_WEEK = np.array([0.8, 0.85, 0.9, 1.0, 1.2, 1.6, 0.65])
_TABLES = {
    "offer.csv": "start,end,item,promo\n2024-05-09,2024-05-11,pear,1\n",
    "changes.csv": (
        "store,item,start,end,factor,add,note\n"
        "north,All,2024-05-11,2024-05-12,1.3,,Street fair\n"
        "south,plum,2024-05-07,,,40,School order\n"
    ),
    "positions.csv": (
        "store,item,on_hand,pack_size,supplier\n"
        "north,apple,90,12,Orchard\nnorth,pear,14,6,Orchard\nnorth,plum,40,10,Market\n"
        "south,apple,420,12,Orchard\nsouth,pear,35,6,Orchard\nsouth,plum,8,10,Market\n"
    ),
}


def sample_files() -> dict[str, bytes]:
    sales = fruit_sales()
    texts = {"sales.csv": sales.write_csv(), "export.csv": _till_export(sales), **_TABLES}
    return {name: text.encode() for name, text in texts.items()} | {"m5.zip": _m5_zip()}


def fruit_sales() -> pl.DataFrame:
    """With a weekly rhythm, a mild season, and offers that last from Thursday to Saturday."""
    rng, days = np.random.default_rng(0), np.arange(7 * _WEEKS)
    dates = [_LAST_DAY - timedelta(len(days) - 1 - day) for day in range(len(days))]
    season, tables = 1 + 0.2 * np.sin(2 * np.pi * days / 365), []
    for item, (units, price) in _FRUIT.items():
        weeks = np.append(rng.random(_WEEKS - 3) < 0.2, [False] * 3)
        promo = weeks[days // 7] & np.isin(days % 7, [3, 4, 5])
        for store, size in _STORES.items():
            sold = rng.poisson(units * size * _WEEK[days % 7] * season * (1 + promo))
            columns = {"date": dates, "store": store, "item": item, "units": sold}
            tables.append(pl.DataFrame(columns | {"price": price, "promo": promo * 1}))
    return pl.concat(tables).sort("date", "store", "item")


def _till_export(sales: pl.DataFrame) -> str:
    """The same sales as a till might export them: with a title, voided lines and a total."""
    voided = sales.gather_every(200).with_columns(units=pl.lit(50, pl.Int64), status=pl.lit("Void"))
    rows = pl.concat([sales.with_columns(status=pl.lit("Paid")), voided])
    rows = rows.sort("date", maintain_order=True)
    rows.columns = ["Sale Date", "Shop", "Product", "Qty", "Unit Price", "Promo", "Status"]
    table = rows.write_csv(separator=";", date_format="%d/%m/%Y", decimal_comma=True)
    return f"SYNTHETIC sales report\n\n{table}Total;;;{rows['Qty'].sum()};;;\n"


def _m5_zip() -> bytes:
    names, content = ("sales_train_evaluation.csv", "calendar.csv", "sell_prices.csv"), io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, table in zip(names, demo_tables(items=6), strict=True):
            # With no time in it, the same command writes the same file.
            archive.writestr(zipfile.ZipInfo(name), table.write_csv(), zipfile.ZIP_DEFLATED)
        archive.writestr(zipfile.ZipInfo(SYNTHETIC), NOTICE)
    return content.getvalue()
