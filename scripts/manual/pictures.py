"""Runs the tutorials, and writes their pictures and the notebook. It needs Chromium on the PATH."""

import contextlib
import io
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from threading import Thread

from pages import ROOT, examples, output_of
from PIL import Image
from playwright.sync_api import Page, sync_playwright

from m5lgb.runs.folder import Run
from m5lgb.ui.workbench.server import address_of, server

TUTORIALS, IMAGES = ROOT / "docs/tutorials", ROOT / "docs/images"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@contextlib.contextmanager
def after(tutorial: str):
    """In the folder that the tutorial leaves, with its variables."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        variables: dict = {}
        for example in examples(TUTORIALS / f"{tutorial}.md"):
            print(output_of(example, variables), "=" * 80, flush=True)
        yield variables


def shoot(page: Page, name: str, height: int, width: int = 1100) -> None:
    page.set_viewport_size({"width": width, "height": height})
    page.wait_for_timeout(1500)
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB").crop((0, 0, width, height))
    picture.quantize(96, Image.Quantize.FASTOCTREE).save(IMAGES / f"{name}.png", optimize=True)


def first_order(page: Page) -> None:
    with after("first-order"), server(Run.open("runs/first"), 0) as listening:
        page.goto(Path("runs/first/report.html").absolute().as_uri())
        shoot(page, "report", 800)
        Thread(target=listening.serve_forever, daemon=True).start()
        page.goto(address_of(listening))
        page.fill("#search", "north pear")
        page.press("#search", "Enter")
        page.locator("input[name=value]").first.fill("+30%")
        page.locator("input[name=note]").first.fill("Street fair")
        page.keyboard.press("Tab")
        page.wait_for_selector("#drivers .main-svg")
        page.evaluate("scrollTo(0, 0)")
        shoot(page, "workbench", 850)
        listening.shutdown()


def m5(page: Page) -> None:
    with after("m5"), mlflow_ui() as url:
        # MLflow's assistant could have the server look for a language model on other ports.
        page.route(lambda to: not to.startswith(url) or "/assistant/" in to, lambda r: r.abort())
        page.goto(f"{url}/#/experiments/1/runs?viewStateShareKey=scores", timeout=120_000)
        page.wait_for_selector(".ag-row [col-id*=all_folds]", timeout=120_000)
        page.click("[data-component-id='mlflow.assistant.chat_panel.close']")
        page.get_by_label("Hide banner").click()
        shoot(page, "mlflow", 560, width=1300)


@contextlib.contextmanager
def mlflow_ui() -> Iterator[str]:
    """Serve the tutorial's store on a free port, and yield the address once MLflow has bound it."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url, log = f"http://127.0.0.1:{port}", Path("mlflow.log")
    words = f"ui --host=127.0.0.1 --port={port} --workers=1"
    words += " --backend-store-uri=sqlite:///runs/mlflow.db"
    quiet = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with log.open("w") as file:
        process = subprocess.Popen(
            [sys.executable, "-m", "mlflow", *words.split()],
            env=os.environ | quiet,
            stdout=file,
            stderr=file,
            start_new_session=True,
        )
    try:
        while f"running on {url}" not in log.read_text():
            if process.poll() is not None:
                raise RuntimeError(log.read_text())
            time.sleep(0.2)
        yield url
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, 15)


def notebook(page: Page) -> None:
    with after("notebook") as variables:
        variables["figure"].write_html("figure.html")
        page.goto(Path("figure.html").absolute().as_uri())
        shoot(page, "pears", 380)
    text = (TUTORIALS / "notebook.md").read_text(encoding="utf-8")
    text = re.sub(r"^```text\n.*?^```\n|^!\[[^\n]*\n", "", text, flags=re.M | re.S)
    cells = _cells(re.split(r"^```python\n(.*?)^```", text, flags=re.M | re.S))
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    book = {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 4}
    (TUTORIALS / "notebook.ipynb").write_text(json.dumps(book, indent=1) + "\n", encoding="utf-8")


def _cells(pieces: list[str]) -> list[dict]:
    """Prose and code take turns."""
    kinds = {"cell_type": "markdown"}, {"cell_type": "code", "execution_count": None, "outputs": []}
    return [
        kinds[place % 2] | {"metadata": {}, "source": piece.strip().splitlines(keepends=True)}
        for place, piece in enumerate(pieces)
        if piece.strip()
    ]


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        for draw in (first_order, m5, notebook):
            if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
                page = browser.new_page()
                page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
                draw(page)


if __name__ == "__main__":
    main()
