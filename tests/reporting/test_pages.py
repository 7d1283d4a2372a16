"""The pages, in headless Chromium. They skip if there is none on the PATH."""

import shutil
from datetime import date
from pathlib import Path
from threading import Thread

import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from m5lgb.reporting import viewer
from m5lgb.reporting.run_page import verdict
from m5lgb.runs.folder import Run
from support import UNTRACKED, command, forecast_of, sales_table

HOSTILE = [
    "<script>",
    "</script><script>alert(1)</script>",
    "<b>bold</b><img src=x onerror=alert(2)>",
]
LOCAL = ("file:", "data:", "http://127.0.0.1:")
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture
def page():
    chromium = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if chromium is None:
        pytest.skip("no Chromium on the PATH")
    trouble = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda r: r.url.startswith(LOCAL) or trouble.append(r.url))
        yield page
    assert trouble == []


def test_pages_draw_offline_with_a_working_picker_and_users_text_as_text(page):
    table = sales_table(items=HOSTILE).rename({"promo": "<i>promo</i>"})
    table.write_csv("s.csv")
    name = f"name={HOSTILE[2]}"
    command(
        "train", "+experiment=quick", "data.path=s.csv", "cv.folds=2", name, "output=o", UNTRACKED
    )
    command("stock", "run=o", UNTRACKED)
    command("compare", "runs=[o]", "output=c", UNTRACKED)

    page.goto(Path("o/report.html").absolute().as_uri())
    assert page.inner_text("h1") == HOSTILE[2]
    assert page.inner_text(".verdict").startswith("Better than seasonal naive")
    assert page.locator(".chart.js-plotly-plot").count() == page.locator(".chart").count() > 10
    page.select_option("#picker", label="store south, item <script>")
    drawn = page.evaluate("document.getElementById('fan').data.at(-1).y")
    assert drawn == table.filter(store="south", item="<script>")["units"].tail(112).to_list()
    assert page.locator("b, i, img").count() == 0

    page.goto(Path("c/compare.html").absolute().as_uri())
    assert HOSTILE[2] in page.locator(".legendtext").all_text_contents()
    assert page.locator("b, i, img").count() == 0


@pytest.fixture
def address():
    table = sales_table(items=HOSTILE, days=147).rename({"promo": "<i>promo</i>"})
    late = (pl.col("date") > date(2024, 5, 19)) & (pl.col("item") == HOSTILE[2])
    table.with_columns(units=pl.col("units") * (1 + 3 * late)).write_csv("s.csv")
    job = ["data.path=s.csv", "data.until=2024-05-19", "data.country=GB", "cv.folds=2", UNTRACKED]
    command("train", "model=benchmark/quantile_nb", *job, f"name={HOSTILE[1]}", "output=o")
    command("review", "run=o", "data.path=s.csv", UNTRACKED)
    command("stock", "run=o", UNTRACKED)
    with viewer.server(Run.open("o"), 0) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        assert server.server_address[0] == "127.0.0.1"
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_view_finds_drills_into_and_clicks_through_to_any_series(page, address):
    page.goto(address)
    expect(page.locator("#label")).to_have_text("Total")
    page.click("#children a:has-text('store south')")
    expect(page.locator("#label")).to_have_text("store south")
    page.fill("#search", "NORTH alert(1)")
    page.press("#search", "Enter")
    expect(page.locator("#label")).to_have_text(f"store north, item {HOSTILE[1]}")
    traces = {t.get("name"): t["y"] for t in page.evaluate("document.getElementById('fan').data")}
    own = {"store": "north", "item": HOSTILE[1]}
    assert (
        traces["Sales"] + traces["Sold since"][:7]
        == pl.read_csv("s.csv").filter(**own)["units"].to_list()
    )
    assert traces["Forecast"] == pytest.approx(forecast_of("o").filter(**own)["mean"], abs=0.01)
    assert {"Backtest", "Events", "Price", "&lt;i&gt;promo&lt;/i&gt;"} <= traces.keys()
    order = pl.read_csv("o/orders.csv").filter(**own)["order"].item()
    assert page.locator("#order td").first.inner_text() == f"{order:.0f}"
    page.locator("#exceptions a").first.click()
    expect(page.locator("#label")).to_contain_text(HOSTILE[2])
    expect(page.locator("#facts")).to_contain_text("Sold far above its band")
    assert page.locator("b, i, img").count() == 0

    client = viewer.application(Run.open("o")).test_client()
    assert client.get("/", headers={"Host": "shop.example"}).status_code == 400
    assert client.get("/node/999").status_code == 404


@pytest.mark.parametrize(
    ("score", "good", "opening"),
    [
        (0.5, True, "Better than"),
        (1.0, False, "No better than"),
        (1.3, False, "Worse than"),
        (None, False, "There is no"),
    ],
)
def test_verdict_says_plainly_how_the_run_stands(score, good, opening):
    def scores(value):
        return {
            "wrmsse": value,
            "wspl": None,
            "bias": 0.0,
            "folds": [{"wrmsse": value}],
            "levels": [{"wrmsse": value}],
        }

    found = verdict(scores(score) | {"seasonal_naive": scores(1.0)}, "daily")
    assert found[0] is good
    assert found[1][0].startswith(opening)
