"""One period's case, from a case file or a MATPOWER file."""

import json
import math
import re
from collections.abc import Sized
from dataclasses import dataclass
from typing import Any

from msgspec import inspect

from openswem.decoding import decode_json
from openswem.engine.case import Case, total_mw
from openswem.engine.validation import case_errors, name_errors, range_errors
from openswem.faults import BadInput
from swem.readers.files import Source, decode_text, faults_in, json_bytes, load
from swem.readers.matpower import DC_MODELS, DcModel, matpower_case
from swem.readers.tables.text import count_of

MAX_CASE_BYTES = 50_000_000
MAX_BLOCKS_PER_CURVE = 1_000
_MATPOWER_START = re.compile(r"\s*(?:%|function\b|mpc\.)")


@dataclass(frozen=True)
class CaseFile:
    case: Case
    summary: str  # what was understood, in one line
    notes: tuple[str, ...]  # what was passed over or assumed


def read_case(
    path: Source,
    dc_model: DcModel = "matpower",
    *,
    market_limits: bool = False,
    blocks: int | None = None,
) -> Case:
    """Reads a JSON case file or a MATPOWER `.m` file. BadInput names every fault found.

    The options are for a MATPOWER file. `dc_model` is the convention that turns a branch into a
    lossless DC line, `market_limits` applies Singapore's price limits and penalties, and `blocks`
    cuts each curved cost into that many offer blocks. `read_case_file` also says what was not used.
    """
    return read_case_file(path, dc_model, market_limits=market_limits, blocks=blocks).case


def read_case_file(
    path: Source,
    dc_model: DcModel = "matpower",
    *,
    market_limits: bool = False,
    blocks: int | None = None,
) -> CaseFile:
    """As `read_case`, with an account of what was understood and notes on what was not used."""
    if dc_model not in DC_MODELS:
        raise BadInput(f"the DC model is {' or '.join(DC_MODELS)}, not {dc_model!r}")
    if blocks is not None and not 1 <= blocks <= MAX_BLOCKS_PER_CURVE:
        raise BadInput(f"a cost is cut into 1 to {MAX_BLOCKS_PER_CURVE:,} blocks, not {blocks}")
    upload = load(path, MAX_CASE_BYTES)
    with faults_in(upload.name):
        text = decode_text(upload.data)
        if upload.name.lower().endswith(".m") or _MATPOWER_START.match(text):
            case, notes = matpower_case(text, dc_model, market_limits=market_limits, blocks=blocks)
        else:
            case, notes = _json_case(json_bytes(upload.data)), []
            if dc_model != "matpower" or market_limits or blocks:
                notes.append("not a MATPOWER file, so the options for one do nothing")
        if faults := list(case_errors(case)):
            raise BadInput(faults)
    named = tuple(f"{upload.name}: {note}" for note in notes)
    return CaseFile(case, f"{upload.name}: {_summary(case)}", named)


def _json_case(data: bytes) -> Case:
    try:
        return decode_json(data, Case, max_bytes=MAX_CASE_BYTES)
    except BadInput as error:
        raise BadInput([*error.faults, *further_faults(data)]) from None


def _summary(case: Case) -> str:
    things: dict[str, Sized] = {
        "node": case.nodes,
        "line": case.lines,
        "DC line": case.dc_lines,
        "generator": case.generators,
        "storage facility": case.storage,
        "load facility": case.loads,
        "intertie": case.interties,
        "security constraint": case.security_constraints,
    }
    counts = [count_of(len(items), thing) for thing, items in things.items() if items]
    offered_mw = sum(
        total_mw(each.energy) + min(each.min_output_mw, 0) for each in case.suppliers()
    )
    load, offered = (f"{round(mw, 3):z,.15g}" for mw in (sum(case.load_mw.values()), offered_mw))
    return f"one period of {', '.join(counts)}; {load} MW of load and {offered} MW offered"


# MERGED: The rest of a refused case's faults, so that one attempt shows them all.  A case that
# fails to decode may also name an unknown node or repeat an id. To find out, a stand-in is built
# from what can be read. It is only ever examined, never cleared.


MAX_BYTES = 5_000_000  # past this, a quick refusal is worth more


def further_faults(data: bytes) -> list[str]:
    faults: list[str] = []
    try:
        if len(data) <= MAX_BYTES:
            stand_in = _stand_in(json.loads(data), inspect.type_info(Case))
            faults.extend(name_errors(stand_in))
            faults.extend(range_errors(stand_in))
    except (TypeError, ValueError, ArithmeticError, RecursionError):
        pass  # too broken to say more
    return faults


def _stand_in(value: Any, kind: inspect.Type) -> Any:
    """A bad number becomes NaN, which fails no comparison and so causes no second fault."""
    match kind:
        case inspect.UnionType(types=options):
            given = next(each for each in options if not isinstance(each, inspect.NoneType))
            return None if value is None else _stand_in(value, given)
        case inspect.FloatType() | inspect.IntType():
            return value if _is_within(value, kind) else math.nan
        case inspect.StrType() if isinstance(value, str):
            return value
        case inspect.LiteralType() | inspect.BoolType():
            return value
        case inspect.VarTupleType(item_type=item) if isinstance(value, list):
            return tuple(_stand_in(each, item) for each in value)
        case inspect.TupleType(item_types=items) if isinstance(value, list):
            return tuple(_stand_in(*pair) for pair in zip(value, items, strict=True))
        case inspect.DictType(value_type=item) if isinstance(value, dict):
            return {key: _stand_in(each, item) for key, each in value.items()}
        case inspect.StructType(cls=struct, fields=fields) if isinstance(value, dict):
            given_fields = (each for each in fields if each.required or each.encode_name in value)
            return struct(
                **{f.name: _stand_in(value.get(f.encode_name), f.type) for f in given_fields}
            )
    raise TypeError


def _is_within(value: object, kind: inspect.FloatType | inspect.IntType) -> bool:
    return (
        isinstance(value, int | float)
        and (kind.ge is None or value >= kind.ge)
        and (kind.gt is None or value > kind.gt)
        and (kind.le is None or value <= kind.le)
        and (kind.lt is None or value < kind.lt)
    )
