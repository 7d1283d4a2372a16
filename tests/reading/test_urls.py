"""Sales from databases and buckets, and the export to them."""

import traceback
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import fsspec
import polars as pl
import pytest
import sqlalchemy as sql
from polars.testing import assert_frame_equal

import m5lgb
from m5lgb import remote
from m5lgb.databases import reading, writing
from m5lgb.databases.connecting import transaction
from m5lgb.databases.queries import require_select
from m5lgb.errors import InputError, TransientError
from m5lgb.locations import location
from m5lgb.reading.sources.places import database_blocks
from m5lgb.runs.plan.current import current as current_state
from services import PASSWORD
from support import command, forecast_of, opened, refusal, sales_table

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("services")]
SALES = sales_table(days=63)
IS_NEW = pl.col("date") > SALES["date"].max() - timedelta(7)
STOCK = pl.DataFrame({"store": ["north"], "item": ["pear"], "on_hand": [4]})
TRAIN = ("train", "model=benchmark/quantile_snaive", "horizon=7", "cv.folds=0")
UNTRACKED = "tracking.enabled=false"
ODD_NAME = 'Sales"; 100% :x'


@pytest.fixture
def empty_postgres(postgres):
    with transaction(location(postgres), writes=True) as database:
        database.exec_driver_sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    return postgres


@pytest.fixture(params=["sqlite", "duckdb", "postgres"])
def url(request):
    if request.param == "duckdb":
        pytest.importorskip("duckdb_engine")
    if request.param == "postgres":
        return request.getfixturevalue("empty_postgres")
    return f"{request.param}:///shop.db"


def append(url, table, rows):
    with transaction(location(url), writes=True) as database:
        writing.make_room(database, table, rows.schema)
        writing.insert(database, table, rows)


def rows_of(url, table):
    return pl.concat(database_blocks(location(url), table), how="vertical_relaxed")


def from_file(rows):
    rows.write_csv("sales.csv")
    tracking = {"enabled": False}
    sales = m5lgb.read("sales.csv", horizon=7)
    return m5lgb.train("benchmark/quantile_snaive", sales, 0, tracking=tracking)


def assert_no_password(*texts):
    assert PASSWORD not in "".join(texts)
    for file in Path().rglob("*"):
        assert PASSWORD not in str(file)
        assert file.is_dir() or PASSWORD.encode() not in file.read_bytes(), file


def test_a_week_in_a_database(url, capsys):
    append(url, ODD_NAME, SALES.filter(~IS_NEW))
    append(url, "stock", STOCK)
    command(*TRAIN, f"data.path={url}", f"data.table={ODD_NAME}", "output=run", UNTRACKED)
    append(url, ODD_NAME, SALES.filter(IS_NEW))
    command("update", "run=run", f"positions={url}#stock", "output=week", UNTRACKED)
    assert_frame_equal(forecast_of("week"), from_file(SALES).forecast())

    for _ in range(2):
        command("export", "run=week", f"to={url}")
    forecast, orders = rows_of(url, "forecast"), rows_of(url, "orders")
    assert forecast["mean"].sum() == pytest.approx(forecast_of("week")["mean"].sum())
    week = m5lgb.Run("week", {"enabled": False})
    more = week.orders(f"{url}#select store, item, 900 as on_hand from stock")
    week.export(url)
    command("export", "run=run", f"to={url}", "as_of=this")
    assert rows_of(url, "orders")["order"].sum() == more["order"].sum() != orders["order"].sum()
    assert rows_of(url, "forecast")["run"].value_counts()["count"].to_list() == [len(forecast)] * 2
    assert_no_password(*capsys.readouterr())


def assert_one_set_is_current(to, table):
    """Play two weeks. `table` returns the rows that the export holds under a name."""

    def current(name):
        return table(name).filter(pl.col("current").cast(pl.Boolean))["run"].unique().to_list()

    SALES.filter(~IS_NEW).write_csv("sales.csv")
    STOCK.write_csv("stock.csv")
    command(*TRAIN, "data.path=sales.csv", "output=run", UNTRACKED)
    command("stock", "run=run", "positions=stock.csv", UNTRACKED)
    command("export", "run=run", f"to={to}")
    assert current("forecast") == current("orders") == [opened("run").stamp]
    SALES.write_csv("sales.csv")
    command("update", "run=run", "positions=stock.csv", "output=week", UNTRACKED)
    for as_of in ("null", "this"):
        command("export", "run=run", f"to={to}", f"as_of={as_of}")
        assert current("forecast") == current("orders") == [opened("week").stamp]
    state = current_state(opened("run"))
    state.plan.save(state.week, lambda decisions: replace(decisions, stock=None))
    command("export", "run=run", f"to={to}")
    assert table("orders")["run"].unique().to_list() == [opened("run").stamp]
    assert table("forecast")["plan"].unique().to_list() == [opened("run").stamp]
    assert (current("forecast"), current("orders")) == ([opened("week").stamp], [])


def test_a_database_says_which_rows_are_current_and_its_tables_gain_the_columns(url):
    other = pl.DataFrame({"run": "other", "run_origin": SALES["date"].head(1)})
    for name in ("forecast", "orders"):
        append(url, name, other)

    def table(name):
        with transaction(location(url)) as database:
            query = f'SELECT run, plan, "current" FROM {name} WHERE plan IS NOT NULL'
            rows = [tuple(row) for row in database.exec_driver_sql(query)]
        return pl.DataFrame(rows, ["run", "plan", "current"], orient="row")

    assert_one_set_is_current(url, table)
    assert "other" in rows_of(url, "orders")["run"]


@pytest.mark.parametrize("to", ["out", "memory://out"])
def test_a_folder_or_a_store_says_which_rows_are_current(to):
    store, root = fsspec.core.url_to_fs(to)

    def table(name):
        return pl.concat(map(pl.read_parquet, store.cat(f"{root}/{name}/*.parquet").values()))

    assert_one_set_is_current(to, table)


def test_a_query_is_taken_as_typed(url):
    append(url, "sales", SALES)
    query = "SELECT *, '${a} :b' AS note FROM sales WHERE item LIKE 'p%' AND store='north';"
    escaped = query.replace("${", r"\${")
    command("inspect", f"data.path={url}", f"data.query={escaped}", "output=seen")
    assert len(m5lgb.read(url, query=query)) == 2


def test_mistakes_are_input_errors_and_write_nothing(url):
    append(url, "sales", SALES)
    for given in ({"table": "absent"}, {"query": "SELEC 1"}, {"query": "DELETE FROM sales"}, {}):
        with pytest.raises(InputError):
            m5lgb.read(url, **given)
    assert len(rows_of(url, "sales")) == len(SALES)
    with pytest.raises(InputError, match="does not exist"):
        m5lgb.read("sqlite:///absent.db", table="sales")
    assert not Path("absent.db").exists()


def test_only_one_select_is_sent(url):
    append(url, "sales", SALES)
    for query in (
        "DROP TABLE sales",
        "SELECT * FROM sales; DELETE FROM sales",
        "SELECT * INTO copied FROM sales",
        "WITH gone AS (DELETE FROM sales RETURNING *) SELECT * FROM gone",
        "COPY (SELECT * FROM sales) TO 'copied.csv'",
        "ATTACH 'other.db' AS other",
    ):
        with pytest.raises(InputError, match="one SELECT"):
            m5lgb.read(url, query=query)
    north, south = (f"SELECT * FROM s WHERE store = '{store}'" for store in ("north", "south"))
    query = f"WITH s AS (SELECT * FROM sales) {north} UNION ALL {south} -- all; of them"
    assert len(m5lgb.read(url, query=query)) == 6


@pytest.mark.parametrize("dialect", ["mysql", "mariadb", "mssql", "oracle", "snowflake", "other"])
def test_other_databases_get_only_one_select(dialect):
    require_select("SELECT a FROM sales UNION SELECT a FROM returns", dialect)
    for query in ("drop table sales", "select 1 drop table t", "select 1 /*! into outfile 'x' */"):
        with pytest.raises(InputError, match="one SELECT"):
            require_select(query, dialect)


def test_a_table_may_name_its_catalogue_and_hold_an_interval(url):
    if url.startswith("sqlite"):
        pytest.skip("SQLite has neither")
    append(url, "sales", SALES)
    table = "shop.main.sales" if url.startswith("duckdb") else "postgres.public.sales"
    assert len(m5lgb.read(url, table=table)) == 6
    assert len(m5lgb.read(url, query="SELECT *, INTERVAL '1 day' AS wait FROM sales")) == 6


@pytest.mark.parametrize("session", ["Asia/Tokyo", "America/Los_Angeles"])
def test_a_time_with_a_zone_counts_on_the_shops_day_in_any_session(url, session, monkeypatch):
    if url.startswith("sqlite"):
        pytest.skip("SQLite has no such type")
    monkeypatch.setenv("PGTZ", session)
    append(url, "sales", SALES)
    late = "CAST(date || ' 23:30-08' AS TIMESTAMPTZ)"
    with pytest.raises(InputError, match="data.timezone="):
        m5lgb.read(url, query=f"SELECT {late} AS date, store, item, units FROM sales")
    for column in (late, f"CAST({late} AS DATE)"):
        query = f"SELECT {column} AS date, store, item, units FROM sales"
        assert m5lgb.read(url, query=query, timezone="Etc/GMT+8").last_date == SALES["date"].max()


def test_databases_that_are_not_run_get_the_types_and_names_that_they_document():
    table = sql.schema.CreateTable(writing.definition("t", {"run": pl.String()}))
    mssql, oracle = (sql.make_url(f"{name}://").get_dialect()() for name in ("mssql", "oracle"))
    assert "NVARCHAR(1000)" in str(table.compile(dialect=mssql))
    assert "VARCHAR2(1000 CHAR)" in str(table.compile(dialect=oracle))
    assert reading.quoted_table("shop.sales.Lines", oracle) == 'shop.sales."Lines"'
    assert writing.stored_names(["q0.975"], [], "bigquery") == {"q0.975": "q0_975"}
    flags = reading.frame_of([(b"\1",), (b"\0",), (None,)], ["promo"])
    assert flags["promo"].to_list() == [True, False, None]


def test_keys_of_any_case_and_length_are_exported_again_and_again(url):
    long = "Größe " * 12
    headers = [("store", "item"), ("Store", "Level"), (f"{long}a", f"{long}b")]
    for keys in headers:
        sales = SALES.rename(dict(zip(headers[0], keys, strict=True)))
        panel = m5lgb.read(sales, horizon=7, columns={"keys": list(keys)})
        run = m5lgb.train("benchmark/ses", panel, 0, tracking={"enabled": False})
        for _ in range(2):
            count = run.export(url)["forecast"]
    rows = rows_of(url, "forecast")
    assert rows["run"].value_counts()["count"].to_list() == [count] * 3
    assert set(rows["Level_"].drop_nulls()) == set(SALES["item"])
    assert rows.filter(pl.col("store") == "north")["run"].n_unique() == 2
    assert len([name for name in rows.columns if name.startswith("Größe")]) == 2


def test_an_export_that_breaks_a_constraint_does_not_blame_the_password(url):
    with transaction(location(url), writes=True) as database:
        columns = "run TEXT, run_origin DATE, approver TEXT NOT NULL"
        database.exec_driver_sql(f"CREATE TABLE forecast ({columns})")
    with pytest.raises(InputError, match="types and constraints") as caught:
        from_file(SALES).export(url)
    assert "password" not in str(caught.value)


def test_a_web_servers_faults_pass_and_its_refusals_do_not(web):
    web.body = SALES.write_csv().encode()
    assert len(m5lgb.read(f"http://{web.address}/sales.csv")) == 6
    for start in ("503", "429", "cut"):
        with pytest.raises(TransientError):
            m5lgb.read(f"http://{web.address}/{start}/sales.csv")
    for start in ("403", "404"):
        with pytest.raises(InputError):
            m5lgb.read(f"http://{web.address}/{start}/sales.csv")


def test_an_object_is_read_without_the_right_to_list(web):
    web.body = SALES.write_csv().encode()
    assert len(m5lgb.read("s3://shop/in/sales#1.csv")) == 6
    with pytest.raises(TransientError):
        m5lgb.read("s3://503/sales.csv")


def test_an_export_to_a_file_url_makes_its_folder():
    from_file(SALES).export(Path("new", "my plans").absolute().as_uri())
    assert len(list(Path("new", "my plans", "forecast").iterdir())) == 1


def test_a_table_of_another_program_stops_the_whole_export(url):
    append(url, "orders", STOCK)
    run = from_file(SALES)
    run.orders(STOCK)
    with pytest.raises(InputError, match="no export made"):
        run.export(url)
    with transaction(location(url)) as database:
        assert not writing.columns(database, "forecast")


def test_side_tables_and_blocks_that_differ_in_type(url, monkeypatch):
    monkeypatch.setattr(reading, "BLOCK_CELLS", 60)
    late_prices = pl.when(pl.int_range(pl.len()) > 20).then("price")
    append(url, "sales", SALES.with_columns(late_prices))
    change = {"old": ["plum"], "new": ["fig"], "date": [SALES["date"].max() + timedelta(1)]}
    append(url, "changes", pl.DataFrame(change))
    sales = m5lgb.read(f"{url}#sales", successors=f"{url}#changes")
    assert "fig" in sales.series["item"]
    assert sales.source.reading["settings"]["successors"].endswith("#changes")
    assert PASSWORD not in str(sales.source)


@contextmanager
def cut(monkeypatch, url, owner, name, calls):
    """The server ends the other connections just before that call of a function."""
    usual, made = getattr(owner, name), []

    def cutting(*arguments):
        made.append(name)
        if len(made) == calls:
            with transaction(location(url)) as database:
                database.exec_driver_sql(
                    "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
                    "WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()"
                )
        return usual(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, cutting)
        with pytest.raises(TransientError):
            yield


def test_a_cut_connection_leaves_nothing_half_written(empty_postgres, monkeypatch):
    url, run = empty_postgres, from_file(SALES)
    monkeypatch.setattr(reading, "BLOCK_CELLS", 60)
    append(url, "sales", SALES)
    with cut(monkeypatch, url, reading, "frame_of", 2):
        m5lgb.read(url, table="sales")
    run.orders(STOCK)
    run.export(url)
    before = rows_of(url, "forecast"), rows_of(url, "orders")
    with cut(monkeypatch, url, writing, "insert", 2):
        run.export(url)
    assert_frame_equal(rows_of(url, "forecast"), before[0])
    assert_frame_equal(rows_of(url, "orders"), before[1])


def test_a_refused_password_is_not_shown(postgres, capsys):
    for wrong in (postgres.replace("tester", "other"), postgres.replace("@", f"@{PASSWORD}@")):
        message = refusal(capsys, *TRAIN, f"data.path={wrong}", "data.table=sales", UNTRACKED)
        with pytest.raises(InputError) as caught:
            m5lgb.read(wrong, table="sales")
        assert_no_password(message, *traceback.format_exception(caught.value))


def test_a_week_in_a_bucket(bucket, capsys):
    url = bucket.replace("://", f"://tester:{PASSWORD}@") + "/inputs"
    store, root = remote.filesystem(location(url))

    def put(key, rows):
        rows.write_parquet("upload")
        store.put_file("upload", f"{root}/{key}")

    for (name,), rows in SALES.filter(~IS_NEW).group_by("store"):
        put(f"sales/store={name}/0.parquet", rows.drop("store"))
    put("stock.parquet", STOCK)
    command(*TRAIN, f"data.path={url}/sales", "output=run", UNTRACKED)
    for (name,), rows in SALES.filter(IS_NEW).group_by("store"):
        put(f"sales/store={name}/1.parquet", rows.drop("store"))
    command("update", "run=run", f"positions={url}/stock.parquet", "output=week", UNTRACKED)
    series = [table.drop_nulls() for table in (forecast_of("week"), from_file(SALES).forecast())]
    tables = (table.select("store", "item", "date", "mean") for table in series)
    assert_frame_equal(*tables, check_row_order=False)

    for to in (f"{url}/plans", f"{url}/plans", "plans"):
        command("export", "run=week", f"to={to}")
    assert len(store.find(f"{root}/plans")) == len(list(Path("plans").glob("*/*"))) == 2
    store.put_file("run/mapping.yaml", f"{root}/mapping.yaml")
    assert len(m5lgb.read(f"{url}/sales", mapping=f"{url}/mapping.yaml")) == 6
    for wrong in (f"{url}/absent", url.replace("tester", "other"), "s3://absent/sales.csv"):
        with pytest.raises(InputError) as caught:
            m5lgb.read(wrong)
        assert_no_password(str(caught.value))
    assert_no_password(*capsys.readouterr())
