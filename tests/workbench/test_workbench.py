"""The workbench, in a browser and through its routes, on real runs."""

import os
import re
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from queue import Queue
from threading import Thread
from urllib.request import url2pathname

import polars as pl
import pytest
from playwright.sync_api import expect
from werkzeug.serving import BaseWSGIServer

from browser import HOSTILE
from m5lgb.runs.folder import Run
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.workbench import server
from support import UNTRACKED, command, forecast_of, sales_table

pytestmark = pytest.mark.slow

OFF = TrackingSettings(enabled=False)
ITEMS = [*HOSTILE[1:], "Éclair"]
ECLAIR = {"store": "north", "item": "Éclair"}
WEEK = {"start": "2024-05-20", "end": "2024-05-26"}


@pytest.fixture(autouse=True)
def _week(_own_folder):
    """Éclairs sell double in the week after the forecast, and one hostile item four times."""
    table, item = (
        sales_table(items=ITEMS, days=147).rename({"promo": "<i>promo</i>"}),
        pl.col("item"),
    )
    more = (pl.col("date") > date(2024, 5, 19)) * (3 * (item == ITEMS[1]) + (item == "Éclair"))
    table.with_columns(units=pl.col("units") * (1 + more)).write_csv("s.csv")
    stock = table.select("store", "item").unique(maintain_order=True)
    stock.with_columns(
        on_hand=pl.Series([5, 900, 60] * 2), supplier=pl.Series(["=A", "B"] * 3)
    ).write_csv("p.csv")
    job = ["data.path=s.csv", "data.until=2024-05-19", "data.country=GB", "cv.folds=2", UNTRACKED]
    command("train", "model=benchmark/quantile_nb", *job, f"name={HOSTILE[1]}", "output=o")
    command("stock", "run=o", "positions=p.csv", "lead_time=2", "review_period=5", UNTRACKED)


@contextmanager
def served(folder):
    with server.server(Run.open(folder), 0, OFF) as listening:
        Thread(target=listening.serve_forever, daemon=True).start()
        assert listening.server_address[0] == "127.0.0.1"
        yield server.address_of(listening)
        listening.shutdown()


def order_of(folder):
    return pl.read_csv(Path(folder, "orders.csv")).filter(**ECLAIR)["order"].item()


def find(page, words):
    page.keyboard.press("/")
    page.keyboard.type(words)
    expect(page.locator("#found")).to_contain_text("1 found")
    page.keyboard.press("ArrowDown")
    page.evaluate("search()")  # as when an answer comes late
    expect(page.locator("#results a")).to_be_focused()
    page.keyboard.press("Enter")


def test_edit_moves_the_order_and_is_found_next_week_with_its_verdict(page):
    with served("o") as address:
        page.goto(address)
        expect(page.locator("#kinds")).to_contain_text(re.compile("2Runs out.*2Too much stock"))
        find(page, "eclair NORTH")
        expect(page.locator("#label")).to_have_text("store north, item Éclair")
        change = page.locator("input[name=value]").first
        change.fill("twice")
        change.press("Enter")
        expect(page.locator("#message")).to_contain_text("is not understood")
        change.fill("+100%")
        page.locator("input[name=note]").first.fill(HOSTILE[2])
        page.keyboard.press("Enter")
        foreseen = page.locator("#totals tr:has-text('Its order') td")
        expect(foreseen.last).to_contain_text("+")
        ordered = foreseen.nth(1).inner_text()
        page.click("#save")
        expect(page.locator("#message")).to_contain_text("o-edit-1", timeout=60_000)
        expect(page.locator("#order dd").first).to_have_text(ordered)
    assert order_of("o-edit-1") == float(ordered) > order_of("o") + 100

    command("update", "run=o", "data.path=s.csv", "positions=p.csv", "retrain=never", UNTRACKED)
    with served("o-2024-05-26") as address:
        page.goto(address)
        expect(page.locator("#last-week")).to_contain_text("Your overrides helped")
        page.locator("#exceptions tr:has-text('far above') a").first.click()
        expect(page.locator("#facts")).to_contain_text("Sold far above its band")
        find(page, "eclair north")
        expect(page.locator("#verdicts")).to_contain_text(f"+100% ({HOSTILE[2]}) helped")
        page.click("#tabs >> text=Accuracy")
        expect(page.locator("#changes")).to_contain_text(HOSTILE[2])
        page.wait_for_function("() => document.getElementById('errors').data")
        plan, model, _ = page.evaluate("document.getElementById('errors').data.map(t => t.y[0])")
        assert plan < model
        assert page.locator("b, i, img").count() == 0


def test_series_page_draws_the_run_and_the_worklist_is_changed_and_downloaded(page):
    with served("o") as address:
        page.goto(f"{address}#0")
        page.click("#children a:has-text('store north')")
        expect(page.locator("#label")).to_have_text("store north")
        page.click("#children a:has-text('Éclair')")
        page.wait_for_function("() => document.getElementById('fan').data?.at(-1).name == 'Price'")
        traces = {
            t.get("name"): t["y"] for t in page.evaluate("document.getElementById('fan').data")
        }
        assert traces["Sales"] == pl.read_csv("s.csv").filter(**ECLAIR)["units"].to_list()[:-7]
        assert traces["Forecast"] == pytest.approx(
            forecast_of("o").filter(**ECLAIR)["mean"], abs=0.01
        )
        assert {"Backtest", "Events", "Promotion"} <= traces.keys()
        assert "&lt;i&gt;promo&lt;/i&gt;" in page.evaluate("fan.data.map(trace => trace.hovertext)")
        page.goto(f"{address}#999")
        expect(page.locator("#series")).to_be_hidden()

        page.click("#tabs >> text=Orders")
        page.get_by_label("Supplier").select_option("=A")
        expect(page.locator("#worklist tbody tr")).to_have_count(2)
        page.get_by_label("Order of store north, item Éclair").fill("7")
        page.keyboard.press("Enter")
        with page.expect_download() as download:
            page.click("#download")
        sheet = pl.read_csv(download.value.path())
        assert sheet.filter(**ECLAIR).select("supplier", "order").row(0) == ("'=A", 7)
        page.keyboard.press("Control+s")
        expect(page.locator("#message")).to_contain_text("Saved as", timeout=60_000)
    assert order_of("o-edit-1") == 7 != order_of("o")


class Window:
    """A page's requests, without the browser."""

    def __init__(self, application):
        self.client = application.test_client()
        self.token = self.client.environ_base["HTTP_X_TOKEN"] = application.config["TOKEN"]
        [self.version] = re.findall(r'data-version="(.*?)"', self.client.get("/").text)

    def post(self, route, value="+10", **headers):
        draft = {"version": self.version, "edits": [{"keys": ECLAIR, **WEEK, "value": value}]}
        own = {"Origin": "http://localhost", "X-Token": self.token}
        return self.client.post(route, json=draft, headers=own | headers)


def test_every_route_needs_the_token():
    application = server.application(Run.open("o"), OFF)
    client, routes = application.test_client(), application.url_map.bind("localhost")
    for rule in application.url_map.iter_rules():
        values = {name: "day" if name == "by" else 0 for name in rule.arguments}
        method = "POST" if "POST" in rule.methods else "GET"
        for query in ("", "?token=", "?token=gu%C3%A9ss"):
            path = routes.build(rule.endpoint, values, method) + query
            answer = client.open(path, method=method, headers={"Origin": "http://localhost"})
            assert answer.status_code == 403
            assert application.config["TOKEN"] not in answer.text


def test_view_prints_the_token_and_keeps_it_from_the_browsers_command_line(
    page, monkeypatch, capsys
):
    started, serve = Queue(), BaseWSGIServer.serve_forever

    def visit(listening):
        Thread(target=serve, args=[listening], daemon=True).start()
        page.goto(argument := started.get())
        page.wait_for_selector("#attention:not([hidden])")
        listening.shutdown()
        assert page.url in capsys.readouterr().out
        assert page.url.partition("?token=")[2] not in argument + Path("o/run.log").read_text()
        folder = Path(url2pathname(argument.removeprefix("file://"))).parent
        assert os.name == "nt" or folder.stat().st_mode & 0o077 == 0

    monkeypatch.setattr("webbrowser.open", started.put)
    monkeypatch.setattr(BaseWSGIServer, "serve_forever", visit)
    command("view", "run=o", UNTRACKED)


def test_change_is_taken_only_from_the_page_itself():
    window = Window(server.application(Run.open("o"), OFF))
    assert window.post("/save", Origin="http://shop.example").status_code == 403
    assert window.post("/save", **{"X-Token": "guess"}).status_code == 403
    assert window.client.get("/", headers={"Host": "shop.example"}).status_code == 400
    assert window.client.get("/node/999").status_code == 404
    assert not list(Path().glob("o-edit*"))
    totals = window.post("/grid/0/week").json["totals"][0]
    assert totals["after"] - totals["before"] == pytest.approx(10)


@pytest.mark.parametrize("one_server", [True, False])
def test_second_window_cannot_overwrite_the_first(one_server):
    application = server.application(Run.open("o"), OFF)
    other = application if one_server else server.application(Run.open("o"), OFF)
    first, second = Window(application), Window(other)
    assert first.post("/save").status_code == 200
    assert second.post("/save", "500").status_code == 409
    assert Window(other).post("/save", "500").status_code == 200
    assert [override.change for override in Run.open("o-edit-2").overrides] == ["500 units"]
    command("predict", "run=o", "overrides=o-edit-2/overrides.csv", "output=again", UNTRACKED)
    assert forecast_of("again").equals(forecast_of("o-edit-2"))
