"""One period's case, from a case file or a MATPOWER file."""

import re

from openswem.decoding import decode_json
from openswem.engine.case import Case
from openswem.engine.validation import case_faults
from openswem.faults import BadInput
from swem.readers.case_salvage import further_faults
from swem.readers.files import Source, Upload, decode_text, json_bytes, load
from swem.readers.matpower import DC_MODELS, DcModel, matpower_case

MAX_CASE_BYTES = 50_000_000
_MATPOWER_START = re.compile(r"\s*(?:%|function\b|mpc\.)")


def read_case(path: Source, dc_model: DcModel = "matpower") -> Case:
    """Reads a JSON case file or a MATPOWER `.m` file. BadInput names every fault found.

    `dc_model` is the convention that turns a MATPOWER branch into a lossless DC line.
    """
    if dc_model not in DC_MODELS:
        raise BadInput(f"the DC model is {' or '.join(DC_MODELS)}, not {dc_model!r}")
    upload = load(path, MAX_CASE_BYTES)
    try:
        case = _decode(upload, dc_model)
        if faults := list(case_faults(case)):
            raise BadInput(faults)
    except BadInput as error:
        raise error.within(upload.name) from None
    return case


def _decode(upload: Upload, dc_model: DcModel) -> Case:
    text = decode_text(upload.data)
    if upload.name.lower().endswith(".m") or _MATPOWER_START.match(text):
        return matpower_case(text, dc_model)
    data = json_bytes(upload.data)
    try:
        return decode_json(data, Case, max_bytes=MAX_CASE_BYTES)
    except BadInput as error:
        raise BadInput([*error.faults, *further_faults(data)]) from None
