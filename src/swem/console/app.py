"""Builds the web application from the API's routes and the console's static files.

To add routes, list their module's `routes` in `ROUTES`. `server.py` runs the application.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from os import stat_result
from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from starlette.middleware.gzip import GZipMiddleware
from starlette.staticfiles import StaticFiles

from swem.console.api import (
    analysis,
    attention,
    build,
    game,
    monitoring,
    operator,
    participants,
    period,
    prices,
    publications,
    records,
    reports,
    sending,
    statements,
    status,
    what_if,
)
from swem.console.figures import figure_routes, game_charts
from swem.console.http import responses, routing
from swem.console.http.access import RateLimiter
from swem.console.http.request_checks import Perimeter
from swem.console.reading.served_directory import ServedDirectory
from swem.console.study_desk import StudyDesk
from swem.console.tokens import TokenStore
from swem.console.workshop import Workshop
from swem.reports import plotting

STATIC = Path(__file__).parent / "static"
ROUTES = [
    status.routes,
    prices.routes,
    publications.routes,
    period.routes,
    what_if.routes,
    attention.routes,
    participants.routes,
    statements.routes,
    analysis.routes,
    sending.routes,
    records.routes,
    operator.routes,
    build.routes,
    reports.routes,
    monitoring.routes,
    game.routes,
    figure_routes.routes,
    game_charts.routes,
]
DESCRIPTION = (
    "Send a token as “Authorization: Bearer”. Lists take limit, offset and format=csv. "
    "A query parameter that a route does not take is refused. "
    "Prices are in $/MWh, and times are the market's."
)


@dataclass(frozen=True)
class Services:
    """Everything that the routes of one server work with."""

    data: Path
    directory: ServedDirectory
    workshop: Workshop
    studies: StudyDesk


def create_app(
    services: Services, hosts: Collection[str] | None, limiter: RateLimiter | None = None
) -> Perimeter:
    """Build the application. `hosts` are the host names that it answers to, or None for any."""
    app = _api()
    app.state.services, app.state.data = services, services.data
    app.state.tokens = TokenStore(app.state.data)
    app.state.limiter = limiter or RateLimiter()
    app.openapi = _description  # type: ignore[method-assign]
    app.openapi()  # It is built now, so that no request waits for it.
    app.add_route("/", _index, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=STATIC))
    app.mount("/assets", _PlotlyFiles(directory=plotting.plotly_js_path().parent))
    for kind in responses.HANDLED:
        app.add_exception_handler(kind, responses.answer_error)
    app.add_middleware(GZipMiddleware, compresslevel=3)
    return Perimeter(app, hosts)


def _api() -> FastAPI:
    app = FastAPI(
        title="OpenSWEM",
        version=version("openswem"),
        description=DESCRIPTION,
        docs_url=None,  # FastAPI's pages load from a CDN, so the console has its own reference.
        redoc_url=None,
        redirect_slashes=False,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    for routes in ROUTES:
        app.include_router(routes.router)
    return app


@cache
def _description() -> routing.Json:
    return routing.describe(_api(), [each for routes in ROUTES for each in routes.operations])


class _PlotlyFiles(StaticFiles):
    """Serves plotly.js from the installed Plotly package, and no other file of that package."""

    def lookup_path(self, path: str) -> tuple[str, stat_result | None]:
        return super().lookup_path(path) if path == plotting.plotly_js_path().name else ("", None)


async def _index(_: object) -> Response:
    return FileResponse(STATIC / "index.html")
