"""The server behind `view`. It listens on loopback, and answers only those who have its token."""

import json
import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from threading import Thread
from typing import Any, cast

import polars as pl
from flask import Blueprint, Flask, Response, abort, render_template, request
from jinja2 import ChoiceLoader, PackageLoader
from werkzeug.serving import BaseWSGIServer, make_server

from m5lgb.errors import InputError
from m5lgb.planning.nodes import series_rows
from m5lgb.runs.exports import without_formulas
from m5lgb.runs.folder import Run
from m5lgb.runs.plan.current import AsOf
from m5lgb.runs.plan.plan import SupersededError
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.ui import words
from m5lgb.ui.workbench import order_list, overviews
from m5lgb.ui.workbench.desk import Desk, DraftError, OpenWeek
from m5lgb.ui.workbench.drafts import Draft
from m5lgb.ui.workbench.grid import grid, steps_for

log = logging.getLogger(__name__)

HOST = "127.0.0.1"
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:; "
    "frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",  # the page's address holds the token
}
_SCRIPTS = [f"{n}.js" for n in ("draw", "common", "draft", "search", "series", "overviews", "view")]
_LARGEST_REQUEST = 2**24
Json = dict[str, Any]


def application(run: Run, tracking: TrackingSettings | None = None, as_of: AsOf = None) -> Flask:
    desk, token = Desk(run, tracking or TrackingSettings(), as_of), secrets.token_urlsafe()
    app = Flask(__name__, root_path=str(files("m5lgb.ui.workbench")))
    app.jinja_env.loader = ChoiceLoader(
        [PackageLoader(f"m5lgb.ui.{n}") for n in ("workbench", "report")]
    )
    # Another site could otherwise reach the sales, by pointing its own name at this address.
    app.config.update(TRUSTED_HOSTS=[HOST, "localhost"], MAX_CONTENT_LENGTH=_LARGEST_REQUEST)
    app.config["TOKEN"], app.extensions["desk"] = token, desk
    app.json.sort_keys = False  # type: ignore[attr-defined]
    for routes in (_page(desk), _reading(desk), _editing(desk)):
        app.register_blueprint(routes)

    @app.before_request
    def admit() -> tuple[Json, int] | None:
        # Not a cookie, which a browser would also send to other accounts' ports on this machine.
        given = request.headers.get("X-Token") or request.args.get("token", "")
        is_own = request.method != "POST" or request.origin == request.host_url.removesuffix("/")
        if is_own and secrets.compare_digest(given.encode(), token.encode()):
            return None
        return {"error": "Open the whole address that m5lgb view printed, with its token."}, 403

    @app.errorhandler(InputError)
    @app.errorhandler(OSError)
    def refused(error: Exception) -> tuple[Json, int]:
        if isinstance(error, DraftError):
            return {"error": str(error), "problems": error.problems}, 409
        return {"error": str(error)}, 409 if isinstance(error, SupersededError) else 400

    @app.after_request
    def protected(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    return app


def _page(desk: Desk) -> Blueprint:
    routes = Blueprint("page", __name__)

    @routes.get("/")
    def page() -> str:
        opened = desk.current()
        return render_template(
            "view.html",
            synthetic=opened.run.outline.source.synthetic,
            steps=steps_for(opened.run.outline),
            opened=opened,
            status=_status(desk, opened),
        )

    @routes.get("/status")
    def status() -> Json:
        return _status(desk, desk.current())

    @routes.get("/view.js")
    def script() -> Response:
        return Response("\n".join(map(render_template, _SCRIPTS)), mimetype="text/javascript")

    @routes.get("/plotly.js")
    def plotly() -> Response:
        from plotly.offline import get_plotlyjs

        return Response(get_plotlyjs(), mimetype="text/javascript")

    return routes


def _status(desk: Desk, opened: OpenWeek) -> Json:
    """Return what an open page asks for time and again. It redraws itself when `shows` changes."""
    panel, failure = opened.run.outline, desk.follower.failure
    first, span = (
        panel.dates[panel.periods].item(),
        words.counted(panel.horizon, panel.frequency.unit),
    )
    return {
        "version": opened.version,
        "day": str(opened.state.week.day),
        "shows": [opened.revision, opened.is_pending],
        "title": f"Forecast from {first.day} {first:%B %Y}",
        "subtitle": f"{len(panel):,} series, {span} ahead",
        "folder": opened.run.address,
        "read_only": not opened.is_newest,
        "working_on": desk.follower.working_on,
        "failure": None if failure is None else str(failure),
    }


def _reading(desk: Desk) -> Blueprint:
    routes = Blueprint("reading", __name__)

    @routes.get("/search")
    def search() -> Json:
        return desk.readable().explorer.search(request.args.get("q", ""))

    @routes.get("/node/<int:node>")
    def one_node(node: int) -> Json:
        opened = desk.readable()
        return overviews.node_page(opened, node) if opened.explorer.has(node) else abort(404)

    @routes.get("/row")
    def row() -> Json:
        keys = pl.DataFrame([json.loads(request.args["keys"])])
        return {"row": int(series_rows(keys, desk.current().run.outline)[0])}

    @routes.get("/attention")
    def attention() -> Json:
        listing = overviews.Listing.parse(_query())
        shown = overviews.attention_page(desk.readable(), listing)
        Thread(target=desk.warm_up, daemon=True).start()
        return shown

    @routes.get("/accuracy")
    def accuracy() -> Json:
        return {"reviews": overviews.track_record(desk.current().state)}

    return routes


def _editing(desk: Desk) -> Blueprint:
    """Return the routes that take a draft. Each request holds all of it; the server keeps none."""
    routes = Blueprint("editing", __name__)

    @routes.post("/check")
    def check() -> Json:
        return {"problems": desk.current().merged(Draft.parse(request.json)).problems}

    @routes.post("/grid/<int:node>/<any(day, week, month):by>")
    def one_grid(node: int, by: Any) -> Json:
        opened, draft = desk.readable(), Draft.parse(request.json)
        return grid(opened, node, by, draft) if opened.explorer.has(node) else abort(404)

    @routes.post("/orders")
    def orders() -> Json:
        choice = order_list.Choice.parse(_query())
        return order_list.page(desk.readable(), Draft.parse(request.json), choice)

    @routes.post("/orders.csv")
    def download() -> Response:
        choice = order_list.Choice.parse(_query())
        sheet = order_list.sheet(desk.settled(), Draft.parse(request.json), choice)
        text = without_formulas(sheet).write_csv(include_bom=True, float_scientific=False)
        return Response(text, mimetype="text/csv")

    @routes.post("/save")
    def save() -> Json:
        return _status(desk, desk.save(Draft.parse(request.json)))

    return routes


def _query() -> dict[str, str]:
    return {name: value for name, value in request.args.items() if name != "token"}


@contextmanager
def server(
    run: Run, port: int, tracking: TrackingSettings | None = None, as_of: AsOf = None
) -> Iterator[BaseWSGIServer]:
    """Yield a server that is ready to serve. On leaving, finish the files of what was saved."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    app = application(run, tracking, as_of)
    try:
        listening = make_server(HOST, port, app, threaded=True)
    except SystemExit:  # Werkzeug's way of saying that it could not bind
        raise InputError(f"Port {port} is not free. Choose another, or port=0 for any.") from None
    with listening:
        yield listening
    if (desk := app.extensions["desk"]).follower.working_on:
        log.info("Finishing the files of the last save.")
    desk.finish()


def address_of(listening: BaseWSGIServer) -> str:
    """Return the page's URL. It holds the token, so it belongs in no log or command line."""
    return f"http://{HOST}:{listening.port}/?token={cast(Flask, listening.app).config['TOKEN']}"
