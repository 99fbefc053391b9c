"""The web application: the API's routes, and the console's files."""

from collections.abc import Collection
from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from starlette.middleware.gzip import GZipMiddleware
from starlette.staticfiles import StaticFiles

from swem.console.api import (
    advisories,
    journal,
    monitoring,
    network,
    offer_stack,
    operations,
    participants,
    period,
    prices,
    publications,
    receipts,
    schedules,
    sending,
    statements,
    status,
    what_if,
)
from swem.console.desk import Desk
from swem.console.http import errors, openapi
from swem.console.http.headers import Perimeter
from swem.console.rates import RateLimiter
from swem.console.tokens import TokenStore

STATIC = Path(__file__).parent / "static"
ASSETS = Path(__file__).parent.parent / "assets"
ROUTES = [
    module.routes
    for module in (
        *(status, prices, advisories, publications),
        *(period, offer_stack, network, what_if),
        *(participants, schedules, statements),
        *(sending, receipts),
        *(operations, journal, monitoring),
    )
]
DESCRIPTION = (
    "Send a token as “Authorization: Bearer”. Lists take limit, offset and format=csv. "
    "Prices are in $/MWh, and times are the market's."
)


def create_app(
    desk: Desk, hosts: Collection[str] | None, limiter: RateLimiter | None = None
) -> Perimeter:
    """`hosts` are the names that it answers to; None is any."""
    app = FastAPI(
        title="OpenSWEM",
        version=version("openswem"),
        description=DESCRIPTION,
        docs_url=None,  # FastAPI's own pages load from a CDN; the console has a reference instead
        redoc_url=None,
        redirect_slashes=False,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.state.desk, app.state.tokens = desk, TokenStore(desk.data)
    app.state.limiter = limiter or RateLimiter()
    for routes in ROUTES:
        app.include_router(routes.router)
    document = openapi.describe(app, [each for routes in ROUTES for each in routes.operations])
    app.openapi = lambda: document  # type: ignore[method-assign]
    app.add_route("/", _index, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=STATIC))
    app.mount("/assets", StaticFiles(directory=ASSETS))
    for kind in errors.HANDLED:
        app.add_exception_handler(kind, errors.answer_error)
    app.add_middleware(GZipMiddleware, compresslevel=3)
    return Perimeter(app, hosts)


async def _index(_: object) -> Response:
    return FileResponse(STATIC / "index.html")
