"""The workbench in a browser, on real runs."""

import os
import re
import shutil
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from queue import Queue
from threading import Thread
from urllib.parse import urlsplit
from urllib.request import url2pathname

import polars as pl
import pytest
from playwright.sync_api import expect
from werkzeug.serving import BaseWSGIServer

from browser import HOSTILE
from m5lgb.runs.folder import Run
from m5lgb.ui.workbench import server
from support import UNTRACKED, command, forecast_of, sales_table
from windows import OFF

pytestmark = pytest.mark.slow

ITEMS = [*HOSTILE[1:], "Éclair"]
ECLAIR = {"store": "north", "item": "Éclair"}
SERIES = "store north, item Éclair"
ORDER, SAME_SALES = f"Order of {SERIES}", ("data.path=s.csv", "data.until=2024-05-19")
# The page hears late where a series now lies, as it would from a busy server.
SLOW_ROWS = """() => {
    const prompt = fetch, pause = () => new Promise((resolve) => setTimeout(resolve, 1000));
    window.fetch = async (url, how) => (url.startsWith("row?") && await pause(), prompt(url, how));
}"""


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
def served(folder, page, port=0, as_of=None):
    """Serves a run. The browser's tabs leave before the server does."""
    with server.server(Run.open(folder), port, OFF, as_of) as listening:
        Thread(target=listening.serve_forever, args=[0.01], daemon=True).start()
        assert listening.server_address[0] == "127.0.0.1"
        try:
            yield server.address_of(listening)
            for tab in page.context.pages:
                tab.goto("data:,")
        finally:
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


def visit(page, words):
    page.fill("#search", words)
    page.press("#search", "Enter")
    expect(page.locator("#label")).to_have_text(words)


def field(page, name, row=0):
    return page.locator(f"#grid input[name={name}]").nth(row)


def enter(field, text):
    field.fill(text)
    field.press("Enter")


def expect_forecast(page, text):
    expect(page.locator("#grid output").first).to_have_text(text)


def save(page):
    page.keyboard.press("Control+s")
    expect(page.locator("#message")).to_have_text("Saved.")
    page.wait_for_function("() => !isSaving")


def saved_overrides(*columns):
    return pl.read_csv("o/overrides.csv").select(columns).rows()


def test_edit_moves_the_order_and_is_found_next_week_with_its_verdict(page):
    with served("o", page) as address:
        page.goto(address)
        expect(page.locator("#kinds")).to_contain_text(re.compile("2Runs out.*2Too much stock"))
        find(page, "eclair NORTH")
        expect(page.locator("#label")).to_have_text("store north, item Éclair")
        change = page.locator("input[name=value]").first
        change.fill("twice")
        change.press("Enter")
        expect(page.locator("#problems")).to_contain_text("is not understood")
        change.fill("+100%")
        page.locator("input[name=note]").first.fill(HOSTILE[2])
        page.keyboard.press("Enter")
        foreseen = page.locator("#totals tr:has-text('Its order') td")
        expect(foreseen.last).to_contain_text("+")
        ordered = foreseen.nth(1).inner_text()
        expect(page.locator("#unsaved")).to_contain_text("With your unsaved changes")
        page.wait_for_function("() => fan.data?.at(-1).name == 'Not saved yet'")
        before = order_of("o")
        save(page)
        expect(page.locator("#order dd").first).to_have_text(ordered)
    assert order_of("o") == float(ordered) > before + 100

    command("update", "run=o", "data.path=s.csv", "positions=p.csv", "retrain=never", UNTRACKED)
    with served("o-2024-05-26", page) as address:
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
    with served("o", page) as address:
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
        page.get_by_label("Supplier").select_option(label="=A")
        expect(page.locator("#worklist tbody tr")).to_have_count(2)
        page.get_by_label("Order of store north, item Éclair").fill("7")
        page.keyboard.press("Enter")
        with page.expect_download() as download:
            page.click("#download")
        sheet = pl.read_csv(download.value.path())
        assert sheet.filter(**ECLAIR).select("supplier", "order").row(0) == ("'=A", 7)
        page.get_by_label(ORDER).focus()
        save(page)
        expect(page.get_by_label(ORDER)).to_be_focused()
    assert order_of("o") == 7


def test_note_in_a_second_tab_shows_the_first_ones_change_asks_and_leaves_its_amount(page):
    with served("o", page) as address:
        other = page.context.new_page()
        for tab in (page, other):
            tab.goto(address)
            visit(tab, SERIES)
        enter(field(other, "note"), "Rain")
        field(page, "value").fill("+30%")
        enter(field(page, "note"), "Fair")
        save(page)
        other.click("#save")
        expect(other.locator("#problems")).to_contain_text(re.compile(r"30% \(Fair.*30% \(Rain"))
        other.click("text=Keep mine")
        expect(other.locator("#problems li")).to_have_count(0)
        save(other)
        expect(field(page, "note")).to_have_value("Rain")
    assert saved_overrides("factor", "note") == [(1.3, "Rain")]


def test_note_moves_no_number_and_a_total_that_is_typed_again_is_that_total(page):
    with served("o", page) as address:
        page.goto(address)
        visit(page, "store north")
        enter(field(page, "value"), "2000")
        visit(page, SERIES)
        enter(field(page, "value"), "900")
        visit(page, "store north")
        enter(field(page, "note"), "Festival")
        save(page)
        expect(page.locator("#grid output").first).to_contain_text("moved by a later change")
        visit(page, SERIES)
        expect_forecast(page, "900")
        visit(page, "store north")
        enter(field(page, "value"), "2000")
        save(page)
        expect_forecast(page, "2,000")
    week = forecast_of("o").filter(pl.col("date") <= date(2024, 5, 26), store="north").drop_nulls()
    assert week["mean"].sum() == pytest.approx(2000)
    assert saved_overrides("quantity", "note") == [(900, ""), (2000, "Festival")]


def test_two_overrides_of_one_row_are_both_shown_and_kept(page):
    row = "north,Éclair,2024-05-20,2024-05-26"
    Path("two.csv").write_text(f"store,item,start,end,add,factor\n{row},40,\n{row},,1.2\n", "utf-8")
    command("update", "run=o", *SAME_SALES, "more_overrides=two.csv", UNTRACKED)
    before = forecast_of("o")
    with served("o", page) as address:
        page.goto(address)
        visit(page, SERIES)
        expect(field(page, "value", 0)).to_have_value("+40")
        expect(field(page, "value", 1)).to_have_value("+20%")
        enter(field(page, "note", 0), "Club")
        save(page)
    assert saved_overrides("add", "factor", "note") == [(40, None, "Club"), (None, 1.2, "")]
    assert forecast_of("o").equals(before)


def test_refused_field_is_marked_and_stops_save_and_the_rest_outlasts_a_reload(page):
    with served("o", page) as address:
        page.goto(address)
        visit(page, SERIES)
        enter(field(page, "value", 0), "1,200")
        enter(field(page, "value", 1), "20%")
        page.keyboard.press("Control+s")
        expect(page.locator("#message")).to_contain_text("Nothing was saved")
        page.reload()
        expect_forecast(page, "1,200")
        expect(page.locator("[aria-invalid=true]")).to_have_value("20%")
        enter(field(page, "value", 1), "+20%")
        page.click("#tabs >> text=Orders")
        enter(page.get_by_label(ORDER), "1,2")
        expect(page.locator("[aria-invalid=true]")).to_have_value("1,2")
        enter(page.get_by_label(ORDER), "1,200")
        save(page)
    assert saved_overrides("quantity", "factor") == [(1200, None), (None, 1.2)]
    assert order_of("o") == 1200


def test_typed_order_stands_through_new_stock_that_the_open_page_sees_until_handed_back(page):
    with served("o", page) as address:
        page.goto(f"{address}#orders")
        enter(page.get_by_label(ORDER), "0")
        save(page)
        pl.read_csv("p.csv").with_columns(on_hand=11).write_csv("p.csv")
        Path("more.csv").write_text("store,factor\nsouth,1.5\n")
        command("update", "run=o", *SAME_SALES, "more_overrides=more.csv", UNTRACKED)
        command("stock", "run=o", "positions=p.csv", "lead_time=2", "review_period=5", UNTRACKED)
        expect(page.locator("td[data-title='In stock']")).to_have_text(["11"] * 6)
        expect(page.get_by_label(ORDER)).to_have_value("0")
        assert order_of("o") == 0
        enter(page.get_by_label(ORDER), "")
        save(page)
        expect(page.get_by_label(ORDER)).to_have_value(re.compile(r"^[1-9]"))
    assert order_of("o") > 0


def test_unsaved_order_stays_when_the_same_week_is_corrected(page):
    with served("o", page) as address:
        page.goto(f"{address}#orders")
        enter(page.get_by_label(ORDER), "7")
        page.evaluate(SLOW_ROWS)
        sales = pl.read_csv("s.csv")
        pl.concat([sales, sales.filter(**ECLAIR).with_columns(item=pl.lit("0"))]).write_csv("s.csv")
        command("update", "run=o", *SAME_SALES, "retrain=never", "output=new", UNTRACKED)
        expect(page.locator("#folder")).to_contain_text("new")
        save(page)
    assert order_of("new") == 7


def test_unsaved_work_prompts_on_closing_and_never_shows_in_another_plan_on_that_port(page):
    shutil.copytree("o", "copy")
    with served("o", page) as address:
        page.goto(address)
        visit(page, SERIES)
        field(page, "value").press_sequentially("5")
        field(page, "value").press("Backspace")
        expect(page.locator("#bar")).to_be_hidden()
        field(page, "value").press_sequentially("+30%")
        with page.expect_event("dialog") as prompt:
            page.reload()
        assert prompt.value.type == "beforeunload"
        expect(field(page, "value")).to_have_value("+30%")
    with served("copy", page, urlsplit(address).port) as address:
        page.goto(address)
        visit(page, SERIES)
        expect(page.locator("#folder")).to_have_text("copy")
        expect(field(page, "value")).to_have_value("")
        expect(page.locator("#bar")).to_be_hidden()


def test_open_page_moves_to_a_new_week_and_asks_about_unsaved_work_and_the_old_is_read_only(page):
    with served("o", page) as address:
        page.goto(address)
        visit(page, SERIES)
        enter(field(page, "value", 1), "500")
        command("update", "run=o", "data.path=s.csv", "retrain=never", UNTRACKED)
        expect(page.locator("#title")).to_have_text("Forecast from 27 May 2024")
        expect(page.locator("#problems")).to_contain_text("500")
        page.click("#carry")
        expect_forecast(page, "500")
        save(page)
    with served("o", page, as_of="this") as address:
        page.goto(f"{address}#0")
        expect(page.locator("#read-only")).to_be_visible()
        expect(field(page, "value")).to_be_disabled()
    assert pl.read_csv("o-2024-05-26/overrides.csv")["quantity"].to_list() == [500]


def test_view_prints_the_token_and_keeps_it_from_the_browsers_command_line(
    page, monkeypatch, capsys
):
    started, serve = Queue(), BaseWSGIServer.serve_forever

    def open_page(listening):
        Thread(target=serve, args=[listening], daemon=True).start()
        page.goto(argument := started.get())
        page.wait_for_selector("#attention:not([hidden])")
        address = page.url
        page.goto("data:,")
        listening.shutdown()
        assert address in capsys.readouterr().out
        assert address.partition("?token=")[2] not in argument + Path("o/run.log").read_text()
        folder = Path(url2pathname(argument.removeprefix("file://"))).parent
        assert os.name == "nt" or folder.stat().st_mode & 0o077 == 0

    monkeypatch.setattr("webbrowser.open", started.put)
    monkeypatch.setattr(BaseWSGIServer, "serve_forever", open_page)
    command("view", "run=o", UNTRACKED)
