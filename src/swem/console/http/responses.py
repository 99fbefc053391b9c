"""Turns what a route returns or raises into an HTTP response.

Every exception becomes a JSON `Problem`. An unexpected error is answered in general words, so that
it shows no path, traceback or other caller's data. A list of rows is sent as a page of JSON or as a
CSV file, and a single record as JSON or CSV too.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, Generic, Literal, TypeVar
from urllib.parse import quote

import msgspec
import polars as pl
from fastapi import Query, Request, Response
from fastapi.exceptions import RequestValidationError
from msgspec import Struct
from starlette.exceptions import HTTPException

from openswem.faults import BadInput, CannotProceed
from openswem.market.periods import SINGAPORE
from openswem.warehouse.csv_text import csv_text
from swem.console.http.access import Refusal

log = logging.getLogger(__name__)
_UNANSWERED = "the market cannot answer just now; the server's log says why"
MAYBE_JOURNALLED = ". What was sent may yet be journalled: send it again with the same key or ids"


class Problem(msgspec.Struct):
    """Why a request was refused. `faults` names each bad line or field."""

    detail: str
    faults: Sequence[str] = ()


def problem(
    status: int, detail: str, faults: Sequence[str] = (), headers: Mapping[str, str] | None = None
) -> Response:
    """Return an error response."""
    body = msgspec.json.encode(Problem(detail, faults))
    return Response(body, status, headers, media_type="application/json")


async def answer_error(request: Request, error: Exception) -> Response:
    """Return the response for an exception that a route raised."""
    match error:
        case Refusal():
            return problem(error.status, error.detail, headers=error.headers)
        case HTTPException():
            return problem(error.status_code, error.detail.lower(), headers=error.headers)
        case BadInput():
            return problem(422, "the request was refused whole", str(error).splitlines())
        case RequestValidationError():
            faults = [f"{each['loc'][-1]}: {_cause(each)}" for each in error.errors()]
            return problem(422, "the request was refused whole", faults)
        case CannotProceed():
            log.error("%s", error)
            return problem(
                503, _UNANSWERED + (MAYBE_JOURNALLED if request.method == "POST" else "")
            )
    return problem(500, "the server failed; its log says why")


def _cause(fault: Mapping[str, object]) -> object:
    if fault["type"] == "date_from_datetime_parsing":
        return "must be a date of the calendar, written as 2025-07-31"
    return fault["msg"]


HANDLED = Refusal, HTTPException, BadInput, RequestValidationError, CannotProceed, Exception


class Figure(Struct):
    """A chart, as Plotly takes it. With nothing to draw, `data` is empty."""

    data: list[dict[str, Any]] = []
    layout: dict[str, Any] = {}


XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
DEFAULT_ROWS = 1_000
MAX_JSON_ROWS = 10_000
MAX_CSV_ROWS = 200_000
Format = Annotated[Literal["json", "csv"], Query(description="`csv` gives a file.")]
Row = TypeVar("Row", bound=msgspec.Struct)

_JSON = msgspec.json.Encoder(decimal_format="number")


@dataclass(frozen=True)
class Paging:
    """The query parameters of every route that returns a list."""

    limit: Annotated[
        int | None,
        Query(
            ge=1,
            le=MAX_CSV_ROWS,
            description=f"Rows to give. JSON: {DEFAULT_ROWS:,} by default, {MAX_JSON_ROWS:,} at "
            f"most. CSV: all by default, {MAX_CSV_ROWS:,} at most.",
        ),
    ] = None
    offset: Annotated[int, Query(ge=0, le=10**12, description="The number of rows to skip.")] = 0
    format: Format = "json"


@dataclass(frozen=True)
class Rows(Generic[Row]):
    """Rows in a fixed order, which are fetched only as far as a page needs them."""

    total: int
    fetch: Callable[[int, int], Sequence[Row]]  # It takes an offset and a limit.

    @classmethod
    def of(cls, rows: Iterable[Row]) -> "Rows[Row]":
        held = list(rows)
        return cls(len(held), lambda offset, limit: held[offset : offset + limit])

    @classmethod
    def of_frame(cls, kind: type[Row], frame: pl.DataFrame) -> "Rows[Row]":
        """Return a frame's rows. The frame must have a column for each field of `kind`."""
        columns = frame.select(kind.__struct_fields__)

        def fetch(offset: int, limit: int) -> list[Row]:
            return [kind(*map(add_time_zone, row)) for row in columns.slice(offset, limit).rows()]

        return cls(frame.height, fetch)

    def all(self) -> Sequence[Row]:
        return self.fetch(0, self.total)


def add_time_zone(value: object) -> object:
    """Add Singapore's time zone to a time, since the warehouse stores times without one."""
    return value.replace(tzinfo=SINGAPORE) if isinstance(value, datetime) else value


def json_response(value: object, status: int = 200) -> Response:
    return Response(_JSON.encode(value), status, media_type="application/json")


def attachment(content: str | bytes, name: str, media_type: str) -> Response:
    """Return a response that a browser saves as a file of that name."""
    disposition = f'attachment; filename="{quote(name, safe="")}"'
    return Response(content, headers={"Content-Disposition": disposition}, media_type=media_type)


def page_response(rows: Rows[Row], kind: type[Row], paging: Paging, name: str) -> Response:
    """Return one page of rows as JSON, or as a CSV file called `name`."""
    items = rows.fetch(paging.offset, _limit(paging, rows.total))
    if paging.format == "csv":
        response = attachment(csv_text(_frame(items, kind)), f"{name}.csv", "text/csv")
        response.headers["X-Total-Count"] = str(rows.total)
        return response
    end = paging.offset + len(items)
    next_offset = end if items and end < rows.total else None
    return json_response({"items": items, "total": rows.total, "next_offset": next_offset})


def record_response(record: msgspec.Struct, format: Format, name: str) -> Response:
    """Return one record. As CSV it has a row for each value, named like `services.0.price`."""
    if format == "json":
        return json_response(record)
    rows = list(_leaves(msgspec.to_builtins(record), ""))
    frame = pl.DataFrame(rows, {"field": pl.String, "value": pl.String}, orient="row")
    return attachment(csv_text(frame), f"{name}.csv", "text/csv")


def _leaves(value: object, path: str) -> Iterator[tuple[str, str | None]]:
    if value and isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, f"{path}.{key}" if path else str(key))
    elif isinstance(value, bool | int | float):
        yield path, _JSON.encode(value).decode()
    else:
        yield path, value if isinstance(value, str) else None


def _limit(paging: Paging, total: int) -> int:
    if paging.format == "json":
        if paging.limit and paging.limit > MAX_JSON_ROWS:
            raise BadInput(f"limit: at most {MAX_JSON_ROWS:,} for JSON")
        return paging.limit or DEFAULT_ROWS
    # A file is never cut short unless the caller asked for that.
    if paging.limit is None and total - paging.offset > MAX_CSV_ROWS:
        raise BadInput(f"there are {total:,} rows: take {MAX_CSV_ROWS:,} at a time with limit")
    return paging.limit or MAX_CSV_ROWS


def _frame(items: Sequence[Row], kind: type[Row]) -> pl.DataFrame:
    columns = kind.__struct_fields__
    cells = {name: [_cell(getattr(item, name)) for item in items] for name in columns}
    return pl.DataFrame(cells, strict=False)


def _cell(value: object) -> object:
    """Return a value for a CSV cell. Times and decimals become text, to keep zones and digits."""
    match value:
        case datetime():
            return value.isoformat()
        case Decimal():
            return f"{value:f}"
        case msgspec.Struct():
            return " ".join(map(str, msgspec.structs.astuple(value)))
        case dict():
            return _cell([f"{key} {each}" for key, each in value.items()])
        case list() | tuple():
            return "; ".join(str(_cell(each)) for each in value) or None
    return value
