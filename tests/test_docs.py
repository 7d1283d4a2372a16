"""Every command and Python example in the manual runs, on small synthetic data."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from m5lgb.features.base import Feature
from m5lgb.models.base import Forecaster
from support import ROOT, command, sales_table, write_m5

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LAUNCHERS = r"^(m5lgb |scripts/run |python -m m5lgb\.)"
# These install packages, start a cluster, or need all of M5.
NOT_RUN = ("pip install", "scripts/test", "scripts/benchmark", "dask ")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:sh|python)")], ids=lambda page: page.name
)
def test_examples_run(page, monkeypatch):
    monkeypatch.setattr(Feature, "kinds", Feature.kinds.copy())
    monkeypatch.setattr(Forecaster, "kinds", Forecaster.kinds.copy())
    monkeypatch.setattr(
        "m5lgb.runs.tracking.Tracker.start", lambda *_: None
    )  # it has its own tests
    sales_table().write_csv("sales.csv")
    Path("positions.csv").write_text("store,item,on_hand\nnorth,pear,4\n")
    for name, rows in re.findall(r"^```csv (\S+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        Path(name).write_text(rows)
    monkeypatch.setattr("werkzeug.serving.BaseWSGIServer.serve_forever", lambda self: None)
    monkeypatch.setattr("webbrowser.open", lambda address: None)
    shutil.make_archive("m5", "zip", write_m5("m5", days=1941))
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    for line in (line for line in lines if not line.startswith(NOT_RUN)):
        assert re.match(LAUNCHERS, line)
        command(*shlex.split(re.sub(LAUNCHERS, "", line), comments=True))
    exec("\n".join(blocks(page, "python")), {"__name__": __name__})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
