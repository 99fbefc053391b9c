"""Reads a market folder's named scenarios, from `scenarios.json` or from a table."""

import json
from bisect import bisect_left
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import msgspec

from openswem.decoding import convert
from openswem.engine.case import Name
from openswem.faults import BadInput
from openswem.market.events.changes import OfferChange
from swem.readers.files import Upload
from swem.readers.folder import layouts
from swem.readers.folder.model import Placed
from swem.readers.folder.parameters import plain_number
from swem.readers.folder.scanning import Row, Scanner, rows
from swem.simulating.change_parts import default_value_warnings
from swem.simulating.changes import ScenarioChanges, read_json_twice

BASE = "base"
_LISTS_OF_NAMES = ("facilities_out", "lines_out")
_OFFER_KEYS = OfferChange.__struct_fields__
_BY_NAME_AND_KEY = ("offers", "reserve_classes", "fuels")

Scenarios = dict[str, list[Placed[ScenarioChanges]]]


def read_scenarios(scanner: Scanner) -> Scenarios:
    """Return each scenario's changes, in order. Errors and warnings go to the scanner's
    findings.
    """
    found: Scenarios = {}
    for part in scanner.tables.get("scenarios", ()):
        if isinstance(part, Upload):
            named = _from_json(scanner, part)
        else:
            named = (
                each
                for row in rows(scanner.scan(part, layouts.SCENARIOS))
                for each in _from_row(row, scanner.findings.warnings)
            )
        for name, changes in named:
            try:
                placed = Placed(_with_carbon_price(changes.value), changes.place)
            except BadInput as error:
                scanner.findings.faults += error.within(changes.place).faults
            else:
                found.setdefault(name, []).append(placed)
    return found


def _with_carbon_price(changes: ScenarioChanges) -> ScenarioChanges:
    """Accept `carbon_price` under `parameters`, since that is where a folder states its own."""
    parameters = dict(changes.parameters)
    if "carbon_price" not in parameters:
        return changes
    stated = convert({"carbon_price": parameters.pop("carbon_price")}, ScenarioChanges)
    return msgspec.structs.replace(changes, parameters=parameters, carbon_price=stated.carbon_price)


def _from_json(scanner: Scanner, upload: Upload) -> Iterator[tuple[str, Placed[ScenarioChanges]]]:
    shape: Any = dict[Name, ScenarioChanges | tuple[ScenarioChanges, ...]]
    try:
        scenarios, written = read_json_twice(upload, shape)
    except BadInput as error:
        scanner.findings.faults += error.faults
        return
    for name, each in scenarios.items():
        listed, objects = (
            (each, written[name]) if isinstance(each, tuple) else ([each], [written[name]])
        )
        for number, changes in enumerate(listed or [ScenarioChanges()]):
            place = f"{upload.name}: {name!r}" + f", change {number + 1}" * (len(listed) > 1)
            idle = default_value_warnings(objects[number] if listed else {}, changes)
            scanner.findings.warnings += [f"{place}: {text}" for text in idle]
            yield name, Placed(changes, place)


def _from_row(row: Row, warnings: list[str]) -> Iterator[tuple[str, Placed[ScenarioChanges]]]:
    """Yield the row's change. The column `change` holds a JSON key, with dots between nested
    keys.
    """
    if "value" not in row:
        row.refuse("has no value", "change")
        return
    key, _, rest = row["change"].partition(".")
    key = key.strip().lower().replace(" ", "_")
    is_nested = key in _BY_NAME_AND_KEY or (key == "strategies" and rest.endswith(".markup"))
    inner = rest.rsplit(".", 1) if is_nested else [rest] * bool(rest)
    if key == "offers" and inner[0].endswith(".reserve") and inner[-1] not in _OFFER_KEYS:
        inner[:1] = inner[0].rsplit(".", 1)  # the last key is a class of reserve
    written = row.table.written
    cell = written.cells["value"][bisect_left(written.lines, row.line)].strip()
    if cell.startswith("+") and not any("change" in each for each in (key, *inner[1:])):
        warnings.append(
            f"{row.place}: {cell} is the new value of {row['change']}, and is not added to it"
        )
    try:
        value = _value(key, row["value"])
        for name in reversed((key, *inner)):
            value = {name: value}
        scope = {name: row[name] for name in ("trading_date", "periods") if name in row}
        stated = json.loads(msgspec.json.encode(value | scope))
        changes = convert(stated, ScenarioChanges)
    except BadInput as error:
        for text in error.faults:
            row.refuse(text)
    except (ValueError, RecursionError):
        row.refuse("is not a number, and not JSON", "value")
    else:
        warnings += [f"{row.place}: {text}" for text in default_value_warnings(stated, changes)]
        yield row["scenario"], Placed(changes, row.place)


def _value(key: str, cell: Decimal | str) -> Any:
    """Convert a cell to the JSON value that the key takes."""
    if key in _LISTS_OF_NAMES and not str(cell).startswith("["):
        return [name.strip() for name in str(cell).split(";")]
    if key == "owners" and not str(cell).startswith("{"):
        return str(cell)
    if key == "strategies" and str(cell).isalpha():
        return str(cell).lower()
    if isinstance(cell, Decimal):
        return plain_number(cell)
    if key not in ScenarioChanges.__struct_fields__:
        return cell  # so that the error names the key, and not the value
    return None if cell.lower() in ("none", "null") else json.loads(cell)
