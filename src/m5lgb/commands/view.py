"""Serving the planner's workbench."""

import webbrowser
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread

from pydantic import Field

from m5lgb.commands.job import Listener, PlanJob
from m5lgb.runs.finding import find_run
from m5lgb.ui.terminal import say
from m5lgb.ui.workbench.server import address_of, server


class ViewJob(PlanJob):
    port: int = Field(0, ge=0, le=65535)
    browser: bool = True


def run(job: ViewJob, listener: Listener) -> None:
    """Serve the workbench until the user interrupts it."""
    named = find_run(job.run, job.tracking.uri)
    served = server(named, job.port, job.tracking, job.as_of)
    with served as listening, TemporaryDirectory() as private:
        address = address_of(listening)
        print(f"Open {address} in a browser. Ctrl-C stops.", flush=True)  # `say` hides tokens
        if job.browser:
            # Any account can read a browser's command line, so it gets a file that leads on.
            page = Path(private, "workbench.html")
            page.write_text(f'<meta http-equiv="refresh" content="0;url={address}">', "utf-8")
            Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
        with suppress(KeyboardInterrupt):
            listening.serve_forever()


def summarize(job: ViewJob, result: None) -> None:
    say("The workbench has stopped.")
