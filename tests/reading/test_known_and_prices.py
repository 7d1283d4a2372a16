"""Known columns of text, and prices in the horizon."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import m5lgb
from m5lgb import InputError
from support import UNTRACKED, Question, command, opened

END, DAYS = date(2024, 5, 19), 280
AGE = np.arange(DAYS)[::-1]  # days before the last
OFFERS = (AGE // 7) % 5 == 2


def day(number):
    return END + timedelta(int(number))


def sales(on=OFFERS, **columns):
    units = np.random.default_rng(0).poisson(40 * (1 + 2 * on))
    return pl.DataFrame({"date": list(map(day, -AGE)), "item": "pear", "units": units, **columns})


def worded(on=OFFERS, words=("BOGOF", "none"), **settings):
    table = sales(on, promo=[words[0] if offer else words[1] for offer in on])
    return m5lgb.read(table, horizon=7, columns={"known": ["promo"]}, **settings)


def plan(**columns):
    return pl.DataFrame({"start": day(1), "end": day(7), "item": "pear"} | columns)


def mean(model, panel):
    return model.predict(panel).drop_nulls("item")["mean"].mean()


@pytest.fixture(scope="module")
def model():
    return m5lgb.fit("quick", worded())


@pytest.mark.parametrize("usual", ["none", "Regular", "Hyllpris", None])
def test_usual_text_is_no_promotion(usual):
    assert list(worded(words=("BOGOF", usual)).known) == ["promo=BOGOF"]


def test_word_for_nothing_is_the_baseline_even_if_it_is_rare():
    assert list(worded(~OFFERS).known) == ["promo=BOGOF"]


@pytest.mark.parametrize("usual", ["none", None])
def test_word_for_nothing_has_a_flag_beside_another_baseline(usual):
    [flag] = worded(words=("BOGOF", usual), format={"texts": {"promo": ["BOGOF"]}}).known.values()
    assert np.array_equal(flag.dense()[0, :DAYS], ~OFFERS)


@pytest.mark.parametrize(("text", "units"), [("NONE", 40), (None, 40), ("bogof ", 120)])
def test_planned_text_matches_in_any_case(model, text, units):
    assert mean(model, worded(future=plan(promo=text))) == pytest.approx(units, rel=0.12)


def test_planned_text_that_the_sales_lack_is_refused():
    with pytest.raises(InputError, match="Unknown promo 'BOGOFF'. Did you mean 'BOGOF'"):
        worded(future=plan(promo="BOGOFF"))


def test_model_keeps_its_baseline_and_spelling(model):
    expected = mean(model, worded())
    assert expected == pytest.approx(40, rel=0.08)
    assert mean(model, worded(words=("bogof", "None"))) == expected
    other = worded(words=("BOGOF", "shelf"), format={"texts": {"promo": ["BOGOF"]}})
    usual = worded(words=("BOGOF", "shelf"))
    assert list(other.known) == ["promo=shelf"]
    assert mean(m5lgb.fit("quick", usual), other) == pytest.approx(expected)


def prices_ahead(prices, **settings):
    panel = m5lgb.read(sales(price=prices), horizon=7, format={"prices": "unit"}, **settings)
    return panel.prices.dense(DAYS)[0].tolist()


@pytest.mark.parametrize(
    ("is_cut", "expected"),
    [
        (OFFERS | (AGE < 3), [1.5] * 4 + [2] * 3),
        (OFFERS | (AGE < 7), [2] * 7),
        ((OFFERS & (AGE > 60)) | (AGE < 30), [1.5] * 7),
        (AGE < 3, [1.5] * 7),
    ],
)
def test_offer_with_no_plan_ends_as_earlier_ones_did(is_cut, expected):
    assert prices_ahead(2 - 0.5 * is_cut) == expected


def test_return_to_the_usual_price_after_a_rise_is_no_offer():
    prices = 2 - 0.5 * OFFERS + 0.4 * ((AGE >= 3) & (AGE < 10))
    assert prices_ahead(prices) == [2] * 7


@pytest.mark.parametrize(
    ("column", "role"),
    [
        ({"folder": OFFERS * 1}, {"known": ["folder"]}),
        ({"hinta": 2 - 0.5 * OFFERS}, {"price": "hinta"}),
    ],
)
def test_unfamiliar_column_that_moves_the_sales_is_asked_about(column, role):
    with pytest.raises(InputError, match=next(iter(column))) as asked:
        m5lgb.read(sales(**column))
    panel = m5lgb.read(sales(**column), **asked.value.proposal)
    assert panel.fingerprint == m5lgb.read(sales(**column), columns=role).fingerprint
    assert panel.known or panel.prices
    declined = m5lgb.read(sales(**column), columns={"known": [], "price": "none"})
    assert (declined.known, declined.prices) == ({}, None)


def test_flags_that_are_no_promotions_are_not_asked_about():
    table = sales(on=AGE % 7 < 2, weekend=(AGE % 7 < 2) * 1, audited=OFFERS * 1)
    assert not m5lgb.read(table).known
    table = sales(on=~OFFERS, on_shelf=~OFFERS * 1)
    assert not m5lgb.read(table).known
    table = sales(has_sales=OFFERS * 1).with_columns(pl.col("units") * pl.col("has_sales"))
    assert not m5lgb.read(table).known


def test_count_of_the_years_is_no_price_of_sales_that_fall():
    days = pl.date_range(date(2020, 1, 1), date(2022, 12, 31), eager=True)
    table = pl.DataFrame({"date": days, "year": days.dt.year(), "units": 2030 - days.dt.year()})
    assert m5lgb.read(table).prices is None


@pytest.mark.parametrize(("name", "on"), [("promo", "Y"), ("promo", 1), ("discount", 0.2)])
def test_blank_beside_one_items_offer_is_no_offer(name, on):
    pear = sales(**{name: [on if offer else None for offer in OFFERS]})
    plum = pear.with_columns(pl.lit(None).alias(name), item=pl.lit("plum"))
    panel = m5lgb.read(pl.concat([pear, plum], how="vertical_relaxed"), columns={"known": [name]})
    assert (panel.known[name].dense(0, DAYS) > 0).tolist() == [OFFERS.tolist(), [False] * DAYS]


@pytest.mark.parametrize("end", [0, 2])
def test_planned_price_ends_on_its_date_once_the_sales_show_it(end):
    table = sales(price=2 - 0.5 * (OFFERS | (AGE < 3)) - 0.2 * (AGE == 3))
    offer = pl.DataFrame({"start": day(-2), "end": day(end), "item": "pear", "price": 1.5})
    earlier = m5lgb.read(table[:-7], horizon=14, future=offer, format={"prices": "unit"})
    run = m5lgb.train("benchmark/ses", earlier, folds=0, tracking={"enabled": False})
    for _ in range(2):
        assumed = pl.read_csv(m5lgb.update(run, table).path / "future.csv")["price"]
        assert assumed.to_list() == [1.5] * end + [2] * (14 - end)


def test_fall_of_a_wandering_market_price_is_no_offer():
    prices = np.round(2 * np.exp(np.random.default_rng(0).normal(0, 0.1, DAYS)), 2)
    prices[-1] = 1.5
    assert prices_ahead(prices) == [1.5] * 7


def test_planned_price_outlasts_the_offer_before_it():
    future = plan(price=1.0).drop("end")
    assert prices_ahead(2 - 0.5 * (OFFERS | (AGE < 3)), future=future) == [1] * 7


def till_lines(future, **form):
    table = sales(price=2 - 0.5 * OFFERS)
    lines = table.filter(AGE % 3 != 1)
    return m5lgb.read(lines, horizon=7, future=future, format={"prices": "unit"} | form)


def test_plan_does_not_make_past_prices_planned():
    assert not till_lines(plan(price=2.0)).planned
    with pytest.raises(Question, match="planned_prices=false"):
        till_lines(plan(price=1.5))
    assert not till_lines(plan(price=1.5), planned_prices=False).planned
    assert till_lines(plan(price=1.5), planned_prices=True).planned


def test_what_if_on_prices_that_the_model_would_ignore_is_refused():
    model = m5lgb.fit("benchmark/naive", till_lines(None))
    with pytest.raises(InputError, match="would ignore"):
        model.predict(till_lines(plan(price=1.5), planned_prices=True))


@pytest.mark.parametrize("slip", ["paer", "per", "pears", "peer"])
def test_planned_id_that_is_nearly_a_known_one_is_asked_about(slip):
    future = plan(item=slip, promo="BOGOF")
    for new_items in (True, False):
        with pytest.raises(Question, match=f"'{slip}' is not in the sales, but 'pear' is"):
            worded(future=pl.concat([future, plan(promo="none")]), new_items=new_items)
    assert len(worded(future=future, counted={"item": [slip]})) == 2
    mended = worded(future=future, respelt={"item": [f"{slip}->pear"]})
    assert mended.known["promo=BOGOF"].dense(DAYS).tolist() == [[1] * 7]


def test_next_number_is_a_new_item():
    table = sales(promo=OFFERS).with_columns(item=pl.lit("SKU-101"))
    assert len(m5lgb.read(table, future=plan(item="SKU-102", promo=1))) == 2


def test_answers_about_a_plan_can_be_typed():
    sales(promo=np.where(OFFERS, "BOGOF", "shelf")).write_csv("s.csv")
    pl.concat([plan(item=item, promo="shelf") for item in ("paer", "peas")]).write_csv("p.csv")
    words = ["data.path=s.csv", "data.future=p.csv", "data.columns.known=[promo]", "cv.folds=0"]
    answers = ["respelt.item=[paer->pear]", "counted.item=[peas]", "format.texts.promo=[BOGOF]"]
    words += [f"data.{answer}" for answer in answers]
    command("train", *words, "model=benchmark/naive", "output=o", UNTRACKED)
    panel = opened("o").panel
    assert (panel.series["item"].to_list(), list(panel.known)) == (
        ["pear", "peas"],
        ["promo=shelf"],
    )
    plan(item="pera", promo="BOGOF").write_csv("q.csv")
    what_if = ["data.future=q.csv", "data.respelt.item=[pera->pear]"]
    command("predict", "run=o", *what_if, "output=w", UNTRACKED)
    assert opened("w").panel.known["promo=shelf"].dense(DAYS)[:, 0].tolist() == [0, 1]
