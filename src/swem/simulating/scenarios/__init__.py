"""A folder's named scenarios: the language of a what-if, with solar and the cap's threshold."""

import json
from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Any

import msgspec
from msgspec import UNSET, Meta, UnsetType

from openswem.decoding import convert
from openswem.engine.case import Factor, Name, SignedMegawatts
from openswem.engine.parameters import Positive
from openswem.faults import BadInput
from swem.readers.files import Upload
from swem.readers.folder import layouts
from swem.readers.folder.model import Placed
from swem.readers.folder.parameters import plain_number
from swem.readers.folder.scanning import Row, Scanner, rows
from swem.readers.json_values import read_json
from swem.simulating.changes import Changes

BASE = "base"
_DayOfMw = Annotated[tuple[SignedMegawatts, ...], Meta(min_length=48, max_length=48)]
_LISTS_OF_NAMES = ("facilities_out", "lines_out")


class ScenarioChanges(Changes, frozen=True, kw_only=True):
    solar_factor: Factor = 1.0
    solar_change_mw: SignedMegawatts | _DayOfMw = 0.0  # at the peak of a clear day, or by period
    price_cap_threshold: Positive | UnsetType | None = UNSET  # another MAPT; null: none


Scenarios = dict[str, list[Placed[ScenarioChanges]]]


def read_scenarios(scanner: Scanner) -> Scenarios:
    found: Scenarios = {}
    for part in scanner.tables.get("scenarios", ()):
        if isinstance(part, Upload):
            named = _from_json(scanner, part)
        else:
            named = (
                each
                for row in rows(scanner.scan(part, layouts.SCENARIOS))
                for each in _from_row(row)
            )
        for name, changes in named:
            found.setdefault(name, []).append(changes)
    return found


def _from_json(scanner: Scanner, upload: Upload) -> Iterator[tuple[str, Placed[ScenarioChanges]]]:
    shape: Any = dict[Name, ScenarioChanges | tuple[ScenarioChanges, ...]]
    try:
        scenarios = read_json(upload, shape)
    except BadInput as error:
        scanner.findings.faults += error.faults
        return
    for name, each in scenarios.items():
        for number, changes in enumerate(
            each or [ScenarioChanges()] if isinstance(each, tuple) else [each]
        ):
            which = f", change {number + 1}" if isinstance(each, tuple) and len(each) > 1 else ""
            yield name, Placed(changes, f"{upload.name}: {name!r}{which}")


def _from_row(row: Row) -> Iterator[tuple[str, Placed[ScenarioChanges]]]:
    """`change` is a key of the JSON form, with dots between the keys of nested ones."""
    if "value" not in row:
        row.refuse("has no value", "change")
        return
    key, _, rest = row["change"].partition(".")
    key = key.strip().lower().replace(" ", "_")
    inner = rest.rsplit(".", 1) if key in ("offers", "reserve_classes") else [rest] * bool(rest)
    try:
        value = _value(key, row["value"])
        for name in reversed((key, *inner)):
            value = {name: value}
        scope = {name: row[name] for name in ("trading_date", "periods") if name in row}
        changes = convert(json.loads(msgspec.json.encode(value | scope)), ScenarioChanges)
    except BadInput as error:
        for fault in error.faults:
            row.refuse(fault)
    except (ValueError, RecursionError):
        row.refuse("is not a number, and not JSON", "value")
    else:
        yield row["scenario"], Placed(changes, row.place)


def _value(key: str, cell: Decimal | str) -> Any:
    if key in _LISTS_OF_NAMES and not str(cell).startswith("["):
        return [name.strip() for name in str(cell).split(";")]
    if isinstance(cell, Decimal):
        return plain_number(cell)
    return None if cell.lower() in ("none", "null") else json.loads(cell)
