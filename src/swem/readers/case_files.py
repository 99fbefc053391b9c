"""Reads one period's case from a JSON case file or a MATPOWER file.

If a JSON case fails to decode, it may have other errors too, such as an unknown node or a repeated
id. To report them all at once, a partial case is built from whatever can be read. That case is only
validated, and never cleared.
"""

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

MAX_RECHECK_BYTES = 5_000_000  # for a larger file, a quick answer matters more than a full list


@dataclass(frozen=True)
class CaseFile:
    """A case, with an account of how its file was read.

    Attributes
    ----------
    case
        The case, ready for `swem.clear`.
    summary
        One line that gives the size of the case, its load and the MW offered.
    notes
        What the reader skipped or assumed.

    Examples
    --------
    >>> found = swem.read_case_file("examples/three-bus.m")
    >>> found.case.nodes
    ('1', '2', '3')
    """

    case: Case
    summary: str
    notes: tuple[str, ...]


def read_case(
    path: Source,
    dc_model: DcModel = "matpower",
    *,
    market_limits: bool = False,
    blocks: int | None = None,
) -> Case:
    """Read a JSON case file or a MATPOWER `.m` file.

    Use `read_case_file` to learn also which parts of the file were not used.

    Parameters
    ----------
    path
        The file to read.
    dc_model
        For a MATPOWER file, how a branch becomes a lossless DC line: "matpower" or "powermodels".
    market_limits
        For a MATPOWER file, whether to apply Singapore's price limits and penalties.
    blocks
        For a MATPOWER file, the number of offer blocks (1 to 1,000) that approximate each quadratic
        or higher cost curve. By default a quadratic cost is exact, and a higher one has 32 blocks.

    Returns
    -------
    Case
        The validated case, ready for `swem.clear`.

    Raises
    ------
    BadInput
        If the file cannot be read or the case is invalid. It lists every error found.

    Examples
    --------
    >>> swem.read_case("examples/three-bus.m").load_mw
    {'3': 150.0}
    """
    return read_case_file(path, dc_model, market_limits=market_limits, blocks=blocks).case


def read_case_file(
    path: Source,
    dc_model: DcModel = "matpower",
    *,
    market_limits: bool = False,
    blocks: int | None = None,
) -> CaseFile:
    """Read a case as `read_case` does, with a summary and notes on what was not used.

    Parameters
    ----------
    path
        A JSON case file or a MATPOWER `.m` file.
    dc_model
        For a MATPOWER file, how a branch becomes a lossless DC line: "matpower" or "powermodels".
    market_limits
        For a MATPOWER file, whether to apply Singapore's price limits and penalties.
    blocks
        For a MATPOWER file, the number of offer blocks (1 to 1,000) that approximate each quadratic
        or higher cost curve. By default a quadratic cost is exact, and a higher one has 32 blocks.

    Returns
    -------
    CaseFile
        The case, its summary and the notes.

    Raises
    ------
    BadInput
        If the file cannot be read or the case is invalid. It lists every error found.

    Examples
    --------
    >>> print(swem.read_case_file("examples/three-bus.m").summary)
    examples/three-bus.m: one period of 3 nodes, 3 lines, 2 generators; 150 MW of load and 400 MW
    offered
    """
    if dc_model not in DC_MODELS:
        raise BadInput(f"the DC model must be {' or '.join(DC_MODELS)}, got {dc_model!r}")
    if blocks is not None and not 1 <= blocks <= MAX_BLOCKS_PER_CURVE:
        raise BadInput(f"blocks must be from 1 to {MAX_BLOCKS_PER_CURVE:,}, got {blocks}")
    upload = load(path, MAX_CASE_BYTES)
    with faults_in(upload.name):
        text = decode_text(upload.data)
        if upload.name.lower().endswith(".m") or _MATPOWER_START.match(text):
            case, notes = matpower_case(text, dc_model, market_limits=market_limits, blocks=blocks)
        else:
            case, notes = _json_case(json_bytes(upload.data)), []
            if dc_model != "matpower" or market_limits or blocks:
                notes.append("this is not a MATPOWER file, so the MATPOWER options were ignored")
        if faults := list(case_errors(case)):
            raise BadInput(faults)
    named = tuple(f"{upload.name}: {note}" for note in notes)
    return CaseFile(case, f"{upload.name}: {_summary(case)}", named)


def _json_case(data: bytes) -> Case:
    try:
        return decode_json(data, Case, max_bytes=MAX_CASE_BYTES)
    except BadInput as error:
        raise BadInput([*error.faults, *_further_errors(data)]) from None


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


def _further_errors(data: bytes) -> list[str]:
    """Return the bad names and out-of-range values in a JSON case that failed to decode."""
    faults: list[str] = []
    try:
        if len(data) <= MAX_RECHECK_BYTES:
            partial_case = _build_unvalidated(json.loads(data), inspect.type_info(Case))
            faults.extend(name_errors(partial_case))
            faults.extend(range_errors(partial_case))
    except (TypeError, ValueError, ArithmeticError, RecursionError):
        pass  # the case is too broken to check further
    return faults


def _build_unvalidated(value: Any, kind: inspect.Type) -> Any:
    """Build a value of the given type without validating it.

    An invalid number becomes NaN, with which every comparison is false, so that it causes no second
    error.
    """
    match kind:
        case inspect.UnionType(types=options):
            given = next(each for each in options if not isinstance(each, inspect.NoneType))
            return None if value is None else _build_unvalidated(value, given)
        case inspect.FloatType() | inspect.IntType():
            return value if _is_within(value, kind) else math.nan
        case inspect.StrType() if isinstance(value, str):
            return value
        case inspect.LiteralType() | inspect.BoolType():
            return value
        case inspect.VarTupleType(item_type=item) if isinstance(value, list):
            return tuple(_build_unvalidated(each, item) for each in value)
        case inspect.TupleType(item_types=items) if isinstance(value, list):
            return tuple(_build_unvalidated(*pair) for pair in zip(value, items, strict=True))
        case inspect.DictType(value_type=item) if isinstance(value, dict):
            return {key: _build_unvalidated(each, item) for key, each in value.items()}
        case inspect.StructType(cls=struct, fields=fields) if isinstance(value, dict):
            given_fields = (each for each in fields if each.required or each.encode_name in value)
            return struct(
                **{
                    f.name: _build_unvalidated(value.get(f.encode_name), f.type)
                    for f in given_fields
                }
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
