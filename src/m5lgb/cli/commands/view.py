"""The command `view`."""

import webbrowser
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread

from pydantic import Field

from m5lgb.cli.command import Call
from m5lgb.runs.tracking import Tracker, TrackingSettings
from m5lgb.settings import Settings
from m5lgb.workbench.server import address_of, server


class _ViewJob(Settings):
    run: str
    port: int = Field(0, ge=0, le=65535)
    browser: bool = True
    tracking: TrackingSettings = TrackingSettings()


def perform(call: Call) -> None:
    job = _ViewJob.parse(call.values)
    run = Tracker(job.tracking).find(job.run)
    with server(run, job.port, job.tracking) as listening, TemporaryDirectory() as private:
        address = address_of(listening)
        print(f"Open {address} in a browser. Ctrl-C stops.", flush=True)  # `say` hides tokens
        if job.browser:
            # Any account can read a browser's command line, so it gets a file that leads on.
            page = Path(private, "workbench.html")
            page.write_text(f'<meta http-equiv="refresh" content="0;url={address}">', "utf-8")
            Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
        with suppress(KeyboardInterrupt):
            listening.serve_forever()
