"""Headless Chromium. A test that needs it skips if there is none on the PATH."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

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
        page = (
            playwright.chromium.launch(executable_path=chromium, args=QUIET)
            .new_context()
            .new_page()
        )
        page.on("console", lambda said: _is_fault(said) and trouble.append(said.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: _answer(dialog, trouble))
        page.on("request", lambda r: r.url.startswith(LOCAL) or trouble.append(r.url))
        yield page
    assert trouble == []


def _answer(dialog, trouble):
    """Only the question on leaving unsaved work is expected."""
    if dialog.type != "beforeunload":
        trouble.append(dialog.message)
    dialog.accept()


def _is_fault(message):
    """A refusal by the server is an answer."""
    return message.type == "error" and "status of 40" not in message.text
