"""The workbench through its routes: merging, limits, lists, and who may ask."""

from datetime import date
from pathlib import Path
from threading import Event

import polars as pl
import pytest

from support import UNTRACKED, command, sales_table
from windows import Window, finish, workbench

PEAR, PLUM = ({"store": "Łódź", "item": item} for item in ("pear", "plum"))
SALES = sales_table(stores=("Łódź", "south"), days=147)
SALES = SALES.with_columns(description="Fine " + pl.col("item") + "s")
STOCK = SALES.select("store", "item").unique(maintain_order=True)


def train(sales=SALES, model="quantile_nb", *more):
    sales.write_csv("s.csv")
    job = "data.path=s.csv", "data.until=2024-05-19", "cv.folds=0", *more
    command("train", f"model=benchmark/{model}", *job, "output=o", UNTRACKED)


def stock(*settings, **columns):
    STOCK.with_columns(**{"on_hand": 5} | columns).write_csv("p.csv")
    command("stock", "run=o", "positions=p.csv", "review_period=7", *settings, UNTRACKED)


@pytest.fixture
def window(_own_folder):
    train(SALES, "quantile_nb", "data.columns.attributes=[description]")
    stock(on_hand=pl.Series([5, 5, 900] * 2), supplier=pl.Series(["A", None, "A"] * 2), pack_size=6)
    yield Window(app := workbench("o"))
    finish(app)


def test_every_route_needs_the_token_and_a_change_must_come_from_the_page_itself(window):
    client, routes = window.app.test_client(), window.app.url_map.bind("localhost")
    for rule in window.app.url_map.iter_rules():
        values = {name: "day" if name == "by" else 0 for name in rule.arguments}
        method = "POST" if "POST" in rule.methods else "GET"
        for query in ("", "?token=", "?token=gu%C3%A9ss"):
            path = routes.build(rule.endpoint, values, method) + query
            answer = client.open(path, method=method, headers={"Origin": "http://localhost"})
            assert answer.status_code == 403
            assert window.app.config["TOKEN"] not in answer.text
    foreign = {"Origin": "http://shop.example"}
    assert window.client.post("/save", json=window.draft, headers=foreign).status_code == 403
    assert window.client.get("/", headers={"Host": "shop.example"}).status_code == 400
    assert window.client.get("/node/999").status_code == 404


def test_windows_of_two_servers_merge_different_rows_and_are_asked_about_the_same_one(window):
    other = Window(workbench("o"))
    window.type(PEAR, value="+10")
    window.order(("south", "pear"), "12")
    other.type(PLUM, value="500")
    other.order(("south", "pear"), "24")
    assert window.save().status_code == 200
    [clash] = other.save().json["problems"]
    assert "12 was saved elsewhere. Yours would make it 24" in clash["message"]
    other.keep_mine(clash)
    assert other.save().status_code == 200
    finish(other.app)
    assert [window.weeks(keys)[0]["changes"][0]["value"] for keys in (PEAR, PLUM)] == ["+10", "500"]
    assert window.orders()["south", "pear"]["order"] == 24
    assert [path.name for path in Path().glob("o*")] == ["o"]


def test_save_and_its_orders_do_not_wait_for_a_workbook(window, monkeypatch):
    from m5lgb.runs.exports import write_workbook

    begun, allowed = Event(), Event()

    def held(*arguments):
        begun.set()
        assert allowed.wait(60)
        write_workbook(*arguments)

    monkeypatch.setattr("m5lgb.runs.ordering.write_workbook", held)
    for order in ("12", "18"):
        window.order(("south", "pear"), order)
        assert window.save().status_code == 200
        assert begun.wait(60)
    assert window.download().filter(store="south", item="pear")["order"].item() == "18"
    assert window.get("/status")["working_on"] == "files"
    allowed.set()
    finish(window.app)
    assert pl.read_csv("o/orders.csv").filter(store="south", item="pear")["order"].item() == 18


def test_order_that_fits_no_pack_and_a_long_note_are_refused_in_plain_words(window):
    window.order(("south", "pear"), "100")
    window.type(PEAR, note="x" * 2001)
    note, order = window.save().json["problems"]
    assert (note["field"], note["message"][:29]) == ("note", "A note holds 2,000 characters")
    assert "not whole packs of 6. The nearest that fits is 102" in order["message"]
    assert window.orders()["south", "pear"]["typed"] is None


def test_typed_order_never_takes_the_download_over_the_spend_limit(window):
    stock("spend_limit=300", unit_value=1)
    window.order(("south", "pear"), "600")
    assert "spend limit" in window.save().json["problems"][0]["message"]
    window.order(("south", "pear"), "240")
    assert "Save, and download" in window.post("/orders.csv").json["error"]
    assert window.save().status_code == 200
    assert 240 <= window.download()["order"].cast(int).sum() <= 300


def test_line_that_needs_no_order_is_found_ordered_and_downloaded_with_its_name(window):
    [line] = window.saved("/orders?find=lodz fine plums")["rows"]
    assert (line["order"], line["name"]) == (0, "Fine plums")
    window.order(("Łódź", "plum"), "78")
    assert window.download().filter(**PLUM).select("description", "order").row(0) == (
        "Fine plums",
        "78",
    )
    assert set(window.download("supplier=")["item"]) == {"pear"}


def test_refused_order_leaves_the_total(window):
    units = window.post("/orders").json["units"]
    window.order(("south", "pear"), "1001")
    assert window.post("/orders").json["units"] == units


def test_cancelled_order_has_its_own_service_and_needs_a_look(window):
    window.order(("south", "pear"), "0")
    window.save()
    finish(window.app)
    assert window.orders()["south", "pear"]["expected_service"] < 0.01
    [row] = window.get("/attention?kind=small order")["rows"]
    assert (row["label"], row["stake"] > 0) == ("store south, item pear", True)


def test_total_that_looks_like_a_factor_is_asked_about(window):
    window.type(PEAR, value="1.2")
    [question] = window.save().json["problems"]
    assert "1.2 units would be the total" in question["message"]
    window.keep_mine(question)
    assert window.save().status_code == 200


def test_earlier_week_refuses_a_save(window):
    window.type(PEAR, 1, value="+10")
    command("update", "run=o", "data.path=s.csv", "retrain=never", UNTRACKED)
    earlier = Window(workbench("o", as_of=date(2024, 5, 19)))
    earlier.type(PEAR, value="+10")
    assert (window.save().status_code, earlier.save().status_code) == (409, 409)
    assert [w.get("/status")["read_only"] for w in (window, earlier)] == [False, True]


def test_attention_pages_through_every_concern_and_sorts_by_date(window, monkeypatch):
    stock("lead_time=5", on_hand=pl.Series([20, 30, 0, 10, 40, 900]))
    monkeypatch.setattr("m5lgb.ui.workbench.overviews._ROWS", 4)
    pages = [window.get(f"/attention?sort=date&page={page}") for page in (0, 1)]
    assert [(page["count"], len(page["rows"])) for page in pages] == [(6, 4), (6, 2)]
    assert pages[0]["rows"][0]["label"] == "store Łódź, item plum"
    assert pages[1]["rows"][-1]["title"] == "Too much stock"


@pytest.mark.parametrize(("model", "said"), [("quantile_nb", "m5lgb stock"), ("ses", "quantiles")])
def test_run_with_no_orders_says_what_would_make_them(model, said):
    train(SALES, model)
    window = Window(workbench("o"))
    assert said in window.get("/attention")["unchecked"][0]
    assert said in window.saved("/orders")["advice"] == window.get("/node/0")["advice"]


def test_stakes_are_units_with_no_prices_and_money_once_units_have_a_value():
    train(SALES.drop("price"))
    stock(on_hand=9000)
    window = Window(workbench("o"))
    page = window.get("/attention")
    assert (page["stake"], page["rows"][0]["stake"] > 8000) == ("Units at stake", True)
    stock(on_hand=9000, unit_value=2)
    assert window.get("/attention")["stake"] == "Money at stake"


def test_rows_of_weekly_sales_are_labelled_as_weeks():
    train(SALES, "ses", "data.frequency=weekly")
    assert Window(workbench("o")).weeks(PEAR)[0]["label"] == "20\u201326 May"


@pytest.mark.parametrize(("retrain", "is_advised"), [("never", True), ("always", False)])
def test_training_again_is_advised_until_it_is_done(retrain, is_advised):
    train(SALES.with_columns(pl.col("units") * (1 + 3 * (pl.col("date") > date(2024, 5, 19)))))
    command("update", "run=o", "data.path=s.csv", f"retrain={retrain}", UNTRACKED)
    said = " ".join(Window(workbench("o")).get("/attention")["review"])
    assert ("Retrain" in said) == is_advised


def test_sharded_run_previews_and_saves_a_change():
    SALES.write_csv("s.csv")
    job = "data.path=s.csv", "cv.folds=0", "horizon=14", "shards=2", "output=o", UNTRACKED
    command("train", "+experiment=quick", *job)
    stock()
    window = Window(workbench("o"))
    window.type(PEAR, value="700")
    foreseen = window.post(f"/grid/{window.node(PEAR)}/week").json["order"]
    assert window.save().status_code == 200
    assert window.orders()["Łódź", "pear"]["order"] == pytest.approx(foreseen["after"], rel=0.1)
    assert foreseen["after"] > 3 * foreseen["before"]
    finish(window.app)
