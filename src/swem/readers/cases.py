"""One period's case, from a case file or a MATPOWER file."""

import re
from collections.abc import Sized
from dataclasses import dataclass

from openswem.decoding import decode_json
from openswem.engine.case import Case, total_mw
from openswem.engine.validation import case_faults
from openswem.faults import BadInput
from swem.readers.case_salvage import further_faults
from swem.readers.files import Source, decode_text, faults_in, json_bytes, load
from swem.readers.matpower import DC_MODELS, DcModel, matpower_case
from swem.readers.tables.text import counted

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
        if faults := list(case_faults(case)):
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
    counts = [counted(len(items), thing) for thing, items in things.items() if items]
    offered_mw = sum(
        total_mw(each.energy) + min(each.min_output_mw, 0) for each in case.suppliers()
    )
    load, offered = (f"{round(mw, 3):z,.15g}" for mw in (sum(case.load_mw.values()), offered_mw))
    return f"one period of {', '.join(counts)}; {load} MW of load and {offered} MW offered"
