"""The server behind `view`. It listens on loopback, and answers only those who have its token."""

import logging
import secrets
from importlib.resources import files
from threading import Thread
from typing import Any, cast

from flask import Blueprint, Flask, Response, abort, render_template, request
from jinja2 import ChoiceLoader, PackageLoader
from werkzeug.serving import BaseWSGIServer, make_server

from m5lgb.errors import InputError
from m5lgb.reporting import words
from m5lgb.runs.exports import without_formulas
from m5lgb.runs.folder import Run
from m5lgb.runs.plan.plan import AsOf, SupersededError
from m5lgb.runs.tracking import TrackingSettings
from m5lgb.workbench import overviews
from m5lgb.workbench.desk import ConflictError, Desk
from m5lgb.workbench.edits import Draft
from m5lgb.workbench.grid import grid, keys_of, steps_for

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
_SCRIPTS = ("draw.js", "common.js", "search.js", "series.js", "overviews.js", "view.js")
_LARGEST_REQUEST = 2**24
Json = dict[str, Any]


def application(run: Run, tracking: TrackingSettings | None = None, as_of: AsOf = None) -> Flask:
    desk, token = Desk(run, tracking or TrackingSettings(), as_of), secrets.token_urlsafe()
    app = Flask(__name__, root_path=str(files("m5lgb.workbench")))
    app.jinja_env.loader = ChoiceLoader(
        [PackageLoader(f"m5lgb.{n}") for n in ("workbench", "reporting")]
    )
    # Another site could otherwise reach the sales, by pointing its own name at this address.
    app.config.update(TRUSTED_HOSTS=[HOST, "localhost"], MAX_CONTENT_LENGTH=_LARGEST_REQUEST)
    app.config["TOKEN"] = token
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
        return {"error": str(error)}, 409 if isinstance(
            error, ConflictError | SupersededError
        ) else 400

    @app.after_request
    def protected(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    return app


def _page(desk: Desk) -> Blueprint:
    routes = Blueprint("page", __name__)

    @routes.get("/")
    def page() -> str:
        run = (opened := desk.reopened()).run
        panel, first = run.outline, run.outline.dates[run.outline.periods].item()
        span = words.counted(panel.horizon, panel.frequency.unit)
        return render_template(
            "view.html",
            title=f"Forecast from {first.day} {first:%B %Y}",
            subtitle=f"{len(panel):,} series, {span} ahead",
            synthetic=panel.source.synthetic,
            steps=steps_for(panel),
            run=run,
            version=opened.version,
        )

    @routes.get("/view.js")
    def script() -> Response:
        return Response("\n".join(map(render_template, _SCRIPTS)), mimetype="text/javascript")

    @routes.get("/plotly.js")
    def plotly() -> Response:
        from plotly.offline import get_plotlyjs

        return Response(get_plotlyjs(), mimetype="text/javascript")

    return routes


def _reading(desk: Desk) -> Blueprint:
    routes = Blueprint("reading", __name__)

    @routes.get("/search")
    def search() -> Json:
        return desk.open.finder.search(request.args.get("q", ""))

    @routes.get("/node/<int:node>")
    def one_node(node: int) -> Json:
        opened = desk.open
        shown = opened.finder.node(node) if opened.finder.has(node) else abort(404)
        keys, outline = keys_of(opened.finder, node, opened.run.outline), opened.run.outline
        if set(keys) == set(outline.keys):
            for row in opened.concerns.filter(**keys).iter_rows(named=True):
                detail = words.concern_detail(row)
                shown["facts"].append(f"{detail[0].upper()}{detail[1:]}.")
        reviews = overviews.track_record(opened.state)
        judged = (row for review in reviews for row in review["overrides"])
        return shown | {
            "verdicts": [row for row in judged if row["keys"] == keys and row["helped"] is not None]
        }

    @routes.get("/attention")
    def attention() -> Json:
        opened, kind = desk.open, request.args.get("kind", "")
        shown = overviews.attention_page(opened.run, opened.finder, opened.concerns, kind)
        Thread(target=desk.warm_up, daemon=True).start()
        return shown

    @routes.get("/accuracy")
    def accuracy() -> Json:
        return {"reviews": overviews.track_record(desk.open.state)}

    return routes


def _editing(desk: Desk) -> Blueprint:
    """Each request holds the whole draft, so the server keeps nothing that is not saved."""
    routes = Blueprint("editing", __name__)

    @routes.post("/grid/<int:node>/<any(day, week, month):by>")
    def one_grid(node: int, by: Any) -> Json:
        opened = desk.current(draft := Draft.parse(request.json))
        return (
            grid(opened.finder, opened.plan, node, by, draft)
            if opened.finder.has(node)
            else abort(404)
        )

    @routes.post("/orders")
    def orders() -> Json | Response:
        opened = desk.current(draft := Draft.parse(request.json))
        if (table := opened.plan.orders) is None:
            return {"rows": None}
        outline = opened.run.outline
        chosen = overviews.chosen_orders(table, outline, request.args, draft.orders)
        if "download" not in request.args:
            return overviews.orders_page(table, chosen, outline, opened.finder)
        sheet = without_formulas(overviews.order_sheet(chosen, outline))
        return Response(sheet.write_csv(include_bom=True), mimetype="text/csv")

    @routes.post("/save")
    def save() -> Json:
        opened = desk.save(Draft.parse(request.json))
        return {"version": opened.version, "folder": opened.run.address}

    return routes


def server(
    run: Run, port: int, tracking: TrackingSettings | None = None, as_of: AsOf = None
) -> BaseWSGIServer:
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    app = application(run, tracking, as_of)
    try:
        return make_server(HOST, port, app, threaded=True)
    except SystemExit:  # Werkzeug's way of saying that it could not bind
        raise InputError(f"Port {port} is not free. Choose another, or port=0 for any.") from None


def address_of(listening: BaseWSGIServer) -> str:
    """Return the page's URL. It holds the token, so it belongs in no log or command line."""
    return f"http://{HOST}:{listening.port}/?token={cast(Flask, listening.app).config['TOKEN']}"
