"""The pages, in headless Chromium. They skip if there is none on the PATH."""

from pathlib import Path

import polars as pl
import pytest
from playwright.sync_api import expect

from browser import HOSTILE
from m5lgb.ui.report.run_page import verdict
from support import UNTRACKED, command, sales_table

pytestmark = pytest.mark.slow


def test_pages_draw_offline_with_a_working_picker_and_users_text_as_text(page):
    table = sales_table(items=HOSTILE).rename({"promo": "<i>promo</i>"})
    table.write_csv("s.csv")
    name = f"name={HOSTILE[2]}"
    command(
        "train", "+experiment=quick", "data.path=s.csv", "cv.folds=2", name, "output=o", UNTRACKED
    )
    command("stock", "run=o", "on_hand=0", UNTRACKED)
    command("compare", "runs=[o]", "output=c", UNTRACKED)

    page.goto(Path("o/report.html").absolute().as_uri())
    assert page.inner_text("h1") == HOSTILE[2]
    assert page.inner_text(".verdict").startswith("Better than seasonal naive")
    assert page.locator(".chart.js-plotly-plot").count() == page.locator(".chart").count() > 10
    page.select_option("#picker", label="store south, item <script>")
    drawn = page.evaluate("document.getElementById('fan').data.at(-1).y")
    assert drawn == table.filter(store="south", item="<script>")["units"].tail(112).to_list()
    assert page.locator("b, i, img").count() == 0

    assert "`" not in page.inner_text("body")
    assert (
        page.get_by_text("the features that the trees of").count()
        == pl.read_csv("o/importance.csv")["member"].n_unique()
    )

    page.goto(Path("c/compare.html").absolute().as_uri())
    assert HOSTILE[2] in page.locator(".legendtext").all_text_contents()
    assert page.locator("b, i, img").count() == 0

    page.go_back()
    assert page.input_value("#picker") != "0"
    shown = "document.getElementById('fan').data?.at(-1).y"
    page.wait_for_function(f"drawn => String({shown}) == String(drawn)", arg=drawn)

    page.set_viewport_size({"width": 375, "height": 700})
    page.get_by_text("The figures, by level and backtest").click()
    scores = page.locator("details", has_text="The figures, by level and backtest")
    assert scores.evaluate("table => table.scrollWidth <= table.clientWidth")

    page.goto("about:blank")  # MLflow shows a report in such a frame
    page.set_content("<iframe sandbox='allow-scripts' height='600'></iframe>")
    report = Path("o/report.html").read_text(encoding="utf-8")
    page.evaluate("text => document.querySelector('iframe').srcdoc = text", report)
    frame = page.frame_locator("iframe")
    frame.locator("#fan.js-plotly-plot").wait_for()
    frame.get_by_role("link", name="Accuracy").click()
    expect(frame.get_by_role("heading", name="Accuracy")).to_be_in_viewport()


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
            "wape": None,
            "folds": [{"wrmsse": value}],
            "levels": [{"wrmsse": value}],
        }

    found = verdict(scores(score) | {"seasonal_naive": scores(1.0)}, "daily")
    assert found[0] is good
    assert found[1][0].startswith(opening)
    assert ("its score (WRMSSE)" in found[1][0]) is (score is not None)
