"""A workbench's page without the browser: it keeps a draft, and makes the page's requests."""

import io
from urllib.parse import quote

import polars as pl

from m5lgb.runs.tracking import TrackingSettings
from m5lgb.ui.workbench.server import application
from support import opened

OFF = TrackingSettings(enabled=False)


def workbench(folder, as_of=None):
    return application(opened(folder), OFF, as_of)


def finish(app):
    """Waits for the tables and files, as stopping `view` does."""
    app.extensions["desk"].finish()


class Window:
    def __init__(self, app):
        self.app, self.client = app, app.test_client()
        self.client.environ_base |= {
            "HTTP_X_TOKEN": app.config["TOKEN"],
            "HTTP_ORIGIN": "http://localhost",
        }
        self.discard()

    def discard(self):
        self.draft = {"version": self.version(), "edits": [], "orders": {}, "orders_over": {}}

    def version(self):
        return self.get("/status")["version"]

    def get(self, route):
        answer = self.client.get(route)
        assert answer.status_code == 200, answer.text
        return answer.json

    def post(self, route):
        return self.client.post(route, json=self.draft)

    def saved(self, route):
        """Gives what the route shows with no draft."""
        answer = self.client.post(route, json={"version": self.version()})
        assert answer.status_code == 200, answer.text
        return answer.json

    def node(self, keys):
        label = ", ".join(f"{name} {value}" for name, value in keys.items())
        found = self.get(f"/search?q={quote(label)}")["nodes"]
        return next(node["node"] for node in found if node["label"] == label)

    def weeks(self, keys):
        lines = self.saved(f"/grid/{self.node(keys)}/week")["lines"]
        return [line for line in lines if "model" in line]

    def orders(self):
        rows = self.saved("/orders?lines=all")["rows"]
        return {(row["store"], row["item"]): row for row in rows or ()}

    def download(self, query=""):
        return pl.read_csv(io.BytesIO(self.post(f"/orders.csv?{query}").data), infer_schema=False)

    def type(self, keys, week=0, **fields):
        """Types a `value` or a `note` in a week's row."""
        line = self.weeks(keys)[week]
        edit = {"keys": keys, "start": line["start"], "end": line["end"]}
        edit |= {"id": str(len(self.draft["edits"])), "over": next(iter(line["changes"]), None)}
        self.draft["edits"].append(edit | fields)
        return edit

    def order(self, series, text):
        line = self.orders()[series]
        self.draft["orders"][line["row"]] = text
        self.draft["orders_over"].setdefault(line["row"], line["typed"])

    def save(self):
        """Gives the answer. A draft that was saved is emptied."""
        if (answer := self.post("/save")).status_code == 200:
            self.discard()
        return answer

    def keep_mine(self, problem):
        if problem["id"].startswith("order"):
            self.draft["orders_over"][int(problem["id"].split()[1])] = problem["insisting"]["over"]
        else:
            self.draft["edits"][int(problem["id"])] |= problem["insisting"]
