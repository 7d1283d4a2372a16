"""A secret that is planted in a URL is found in no file, output or MLflow record."""

import random
import traceback
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import pytest
import sqlalchemy as sql

import m5lgb
from m5lgb import locations
from m5lgb.__main__ import main
from m5lgb.databases import writing
from m5lgb.databases.connecting import transaction
from m5lgb.errors import InputError, TransientError
from m5lgb.locations import location
from services import PASSWORD
from support import UNTRACKED, command, refusal, sales_table

PLANTED = "planted"  # each piece of a secret has it, and no escaping changes it
MARKS = [" ", "#", "/", "%", "@", ":", "?", "&", ";", "=", "+", ",", "'", "[", "\\", "é", "%40", ""]
SALES = sales_table(days=63)
TRAIN = ("train", "model=benchmark/ses", "horizon=7", "cv.folds=0")
SHAPES = [
    "postgresql://me:{secret}@{host}/shop",
    "postgresql://me@corp:{secret}@{host}/shop#stock",
    "postgresql://me@{host}/shop?sslmode=require&password={secret}",
    "postgresql://me@{host}/shop?unheard_of={secret}#stock",
    "postgresql:/me:{secret}@{host}/shop",
    "postgresql//me:{secret}@{host}/shop",
    "jdbc:postgresql://{host}/shop?password={secret}",
    "oracle+cx_oracle://me:{secret}@{host}/shop",
    "mssql+pyodbc:///?odbc_connect=SERVER%3D{host}%3BPWD%3D{secret}",
    "mssql+pyodbc://{host}/shop;PWD={secret}",
    "https://{escaped}@{host}/sales.csv",
    "https://{escaped}:x-oauth-basic@{host}/sales.csv",
    "https://{host}/sales.csv?code={secret}",
    "https://{host}/sales.csv?{secret}",
    "s3://plantedKEY:{secret}@shop/sales.csv",
    "s3://shop/sales.xlsx#Plans?key=plantedKEY&secret={secret}",
    "s3://shop/sales.csv?endpoint_url=http://me:{escaped}@{host}",
]


@pytest.fixture(autouse=True)
def _new_process():
    """What an earlier test gave must not hide a secret here."""
    locations._given.clear()
    locations._shown_as.clear()


def secrets(count, seed=0):
    chance = random.Random(seed)
    for _ in range(count):
        pieces = (f"{PLANTED}{chance.randrange(100)}{chance.choice(MARKS)}" for _ in range(2))
        yield chance.choice(["", "", "12"]) + "".join(pieces) + PLANTED


def filled(shape, secret, host="127.0.0.1:1"):
    return shape.format(secret=secret, escaped=quote(secret, safe=""), host=host)


def all_about(error):
    """Return what a debugger could show of an error, and of those behind it."""
    if error is None:
        return ""
    told = "".join(traceback.format_exception(error)) + repr(error)
    return told + all_about(error.__cause__) + all_about(error.__context__)


def assert_nowhere(*texts):
    assert PLANTED not in "".join(texts)
    for file in Path().rglob("*"):
        assert PLANTED not in str(file)
        assert file.is_dir() or PLANTED.encode() not in file.read_bytes(), file


@pytest.mark.parametrize("shape", SHAPES)
def test_a_url_is_shown_without_its_secret_or_is_refused(shape):
    for secret in secrets(300):
        try:
            shown = f"{location(filled(shape, secret))!r} {location(filled(shape, secret))}"
        except InputError as error:
            shown = str(error)
        assert PLANTED not in shown, secret


def test_a_driver_gets_the_password_and_the_host_that_were_meant():
    taken = 0
    for secret in secrets(300):
        with suppress(InputError):
            url = sql.make_url(location(f"postgresql://me@corp:{secret}@db:5432/shop").whole)
            assert (url.username, url.host, url.database) == ("me@corp", "db", "shop")
            assert url.password == secret or "%" in secret
            taken += 1
    assert taken > 200


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://127.0.0.1:5432/shop?user=me@corp",
        "postgresql://me@corp@[::1]:5432/shop?sslkey=/k/client.key&sslcert=/k/c.crt#public.stock",
        "postgresql://me@db:5432/shop?options=-csearch_path%3Dplans",
        "postgresql://me@db:5432/shop#SELECT * FROM t WHERE mail LIKE '%@%' AND key = 'why?'",
        "mssql+pyodbc://me@db/shop?driver=ODBC+Driver+18+for+SQL+Server&Encrypt=yes",
        "databricks://scope:prefix",
        "sqlite:///C:/my shop/me@corp.db",
        "s3://shop/store=17/a#1@2024.csv?region=eu-west-1&endpoint_url=http://minio:9000",
        "abfss://sales@account.dfs.core.windows.net/sales.csv",
    ],
)
def test_a_harmless_url_is_kept(url):
    kept = str(location(url))
    assert sorted(kept) == sorted(url)
    assert kept == url or url.startswith("s3")  # its options move before the #


def test_stored_urls_take_their_secrets_from_the_environment_or_from_a_url_given_again():
    stored = "postgresql://me:***@db/shop?sslpassword=***&sslmode=require#plans"
    assert location(stored).whole == "postgresql://me@db/shop?sslmode=require#plans"
    assert location("s3://KEY:***@shop/sales").whole == "s3://shop/sales"
    with pytest.raises(InputError, match="whole URL again"):
        location("https://host/sales.csv?***").usable()
    for stored, given, expected in [
        ("postgresql://me:***@db/shop#stock", "postgresql://me:word@db/shop", "#stock"),
        ("s3://KEY:***@shop/sales", "s3://KEY:word@shop/sales", ""),
        ("https://host/sales.csv?***", "https://host/sales.csv?code=word", ""),
    ]:
        location(given)
        assert location(stored).whole == given + expected


def test_urls_that_differ_only_in_hidden_parts_stay_apart():
    urls = [f"https://host/download?file={name}" for name in ("sales", "plans")]
    stored = [str(location(url)) for url in urls]
    assert [location(one).whole for one in stored] == urls


def test_mistakes_in_a_command_show_no_secret(capsys):
    """None of these gets as far as a connection."""
    places = ["{}", "data.pth={}", "horizon={}", "--url={}", "log={}", "cache={}", "cv.flods={}"]
    shown = ["data.path={}", "tracking.uri={}", "engine.address={}", "name={}", "output={}"]
    chance = random.Random(0)
    for shape, secret in zip(SHAPES, secrets(len(SHAPES)), strict=True):
        url = filled(shape, secret)
        assert main([*TRAIN, "data.path=absent.csv", chance.choice(places).format(url)]) == 2
        main([*TRAIN, chance.choice(shown).format(url), "--cfg", "job"])
        assert_nowhere(*capsys.readouterr())
    main(["blend", "runs=[s3://KEY:planted,planted@shop/a,b]", "--cfg", "job"])
    main([*TRAIN, "data.path=postgresql://me:planted${planted@db/shop", "--cfg", "job"])
    main([*TRAIN, "data.path=postgresql://me:planted${planted}@db/shop", "--cfg", "job"])
    assert_nowhere(*capsys.readouterr())
    split_by_the_shell = ["data.path=postgresql://me:planted", "planted", "2@db/shop"]
    assert_nowhere(refusal(capsys, *TRAIN, *split_by_the_shell))


@pytest.mark.slow
@pytest.mark.xdist_group("services")
def test_runs_that_succeed_and_that_fail_keep_no_secret(postgres, web, capsys):
    web.body, database = SALES.write_csv().encode(), sql.make_url(postgres)
    with transaction(location(postgres), writes=True) as connection:
        connection.exec_driver_sql(
            'DROP TABLE IF EXISTS sales; CREATE ROLE "me@corp" LOGIN SUPERUSER'
        )
        writing.make_room(connection, "sales", SALES.schema)
        writing.insert(connection, "sales", SALES)
    host = f"127.0.0.1:{database.port}"
    good = [
        (f"postgresql://me@corp:{{}}@{host}/postgres#sales", "planted #/ planted"),
        (f"postgresql://{host}/postgres?user=me@corp&password={{}}", None),
        (f"http://{{}}@{web.address}/sales.csv", None),
        (f"http://{web.address}/sales.csv?code={{}}", None),
        ("s3://plantedKEY:{}@shop/sales.csv", "planted/+planted"),
        ("s3://shop/sales.csv?key=plantedKEY&secret={}", None),
    ]
    errors = []
    for number, ((shape, raw), secret) in enumerate(zip(good, secrets(6, seed=1), strict=True)):
        with transaction(location(postgres), writes=True) as connection:
            literal = (raw or secret).replace("'", "''").replace("%", "%%")
            connection.exec_driver_sql(f"""ALTER ROLE "me@corp" PASSWORD '{literal}'""")
        url = shape.format(raw or quote(secret, safe=""))
        table = ["data.table=sales"] * ("password=" in url)
        command(*TRAIN, f"data.path={url}", *table, f"name=from {url}", f"output={number}")
        command("predict", f"run={number}", f"output={number}-next")
        wrong = url.replace("me@corp", "other").replace("shop/", "403/")
        wrong = wrong.replace(f"{web.address}/", f"{web.address}/403/")
        assert main([*TRAIN, f"data.path={wrong}", *table]) == 2
        with pytest.raises((InputError, TransientError)) as caught:
            m5lgb.read(wrong, table="sales" if table else None)
        errors.append(all_about(caught.value))

    login = f"me:{quote(secret, safe='')}@{web.address}"
    source = f"data.path=http://{login}/sales.csv"
    command(*TRAIN, source, f"tracking.uri=http://{login}/403", "output=untracked")
    assert main([*TRAIN, source, "engine=dask", f"engine.address=unheard://{login}"]) == 2
    command("tune", "model.rounds=2", "horizon=7", source, "tune.trials=1", "output=study")
    assert Path("study/best.yaml").exists()
    assert Path("runs/mlflow.db").exists()
    run = m5lgb.Run("0", {"enabled": False})
    assert_nowhere(*errors, repr(run), repr(m5lgb.read(url).source), *capsys.readouterr())


@pytest.mark.slow
@pytest.mark.xdist_group("services")
def test_a_stored_run_reads_again_with_the_password_in_the_environment(postgres, monkeypatch):
    with transaction(location(postgres), writes=True) as connection:
        writing.make_room(connection, "history", SALES.schema)
        writing.insert(connection, "history", SALES)
    command(*TRAIN, f"data.path={postgres}", "data.table=history", "output=a", UNTRACKED)
    locations._given.clear()
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    command("predict", "run=a", "data.table=public.history", "output=b", UNTRACKED)
    assert Path("b/forecast.parquet").exists()
