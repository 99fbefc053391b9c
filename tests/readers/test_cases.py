import json
import random

import pytest

from openswem.faults import BadInput
from swem.readers.case_files import read_case, read_case_file
from swem.readers.files import Upload
from tests.engine.random_cases import random_document
from tests.readers.matpower_files import faults


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_a_case_file_in_any_unicode_encoding(cases, encoding):
    saved = (cases / "losses.json").read_text().encode(encoding)
    assert read_case(Upload("saved.json", saved)) == read_case(cases / "losses.json")


def test_errors_of_type_and_of_reference_come_together():
    case = {
        "format": 1,
        "nodes": ["A"],
        "load_mw": {"A": "ten"},
        "generators": [
            {"id": "G1", "node": "A", "energy": [{"price": 1, "mw": -5}], "capacity": 5},
            {"id": "G2", "node": "Nowhere", "energy": []},
        ],
    }
    found = faults(Upload("case.json", json.dumps(case).encode()))
    assert found[:3] == [
        "load_mw.A: expected a number, got 'ten'",
        "generators['G1'].energy[0].mw: expected a number >= 0.0, got -5",
        "generators['G1']: unknown key 'capacity' (did you mean 'capacity_mw'?)",
    ]
    assert [("G2" in fault, "Nowhere" in fault) for fault in found[3:]] == [(True, True)]


def test_it_says_what_it_understood(cases):
    read = read_case_file(Upload("c.json", (cases / "merit-order.json").read_bytes()))
    assert (
        read.summary
        == "c.json: one period of 1 node, 2 generators; 150 MW of load and 200 MW offered"
    )


def changed_alone(value):
    """Copies of a document, each with one value changed or one key misspelt."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield {(f"{each}x" if each == key else each): x for each, x in value.items()}
            yield from (value | {key: other} for other in changed_alone(item))
    elif isinstance(value, list):
        for n, item in enumerate(value):
            yield from ([*value[:n], other, *value[n + 1 :]] for other in changed_alone(item))
    else:
        yield (
            not value
            if isinstance(value, bool)
            else f"{value}x"
            if isinstance(value, str)
            else value + 1
        )


@pytest.mark.parametrize("seed", range(3))
def test_no_part_of_a_case_file_is_skipped(seed):
    def read(document):
        try:
            return read_case(Upload("case.json", json.dumps(document).encode()))
        except BadInput:
            return None

    document = random_document(seed)
    case = read(document)
    others = random.Random(seed).sample(list(changed_alone(document)), 40)
    assert case and all(read(other) != case for other in others)


def test_a_key_given_twice_is_refused(cases):
    text = (cases / "merit-order.json").read_text().replace('"load_mw"', '"load_mw": {}, "load_mw"')
    (fault,) = faults(Upload("case.json", text.encode()))
    assert "load_mw" in fault
