import os
import subprocess
import sys
from pathlib import Path

import pytest

CAUSES = {
    "event size": "the limit is 8,000,000",
    "event depth": "nested more than 32",
    "event faults": "stopped looking after 1,000",
    "case size": "larger than the limit of 50 MB",
    "case depth": "nested more than 32",
    "case values": "more than 3,000,000 values",
    "endless file": "larger than the limit of 50 MB",
    "matpower rows": "more than 500,000 rows",
    "matpower columns": "a row of over 2,000,000 characters",
    "table size": "larger than the limit of 100 MB",
    "table lines": "more than 2,500,000 lines",
    "table width": "line 2: the line is longer than 50,000 characters",
    "table quote": "line 2: a quotation mark is never closed",
    "table faults": "stopped looking after 1,000 errors",
    "table intervals": "5,000,000 intervals",
    "offers": "more than 20,000 offers",
    "zip bomb": "expands past the limit of 100 MB",
    "zip that lies": "is damaged",
    "zip members": "more than 2,000 files",
    "zip in zip": "holds another zip",
    "workbook cells": "too many cells",
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_input_past_a_limit_is_refused_within_a_cap_on_memory_and_time(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "tests.fuzz.oversized", tmp_path],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    refusals = dict(line.split("\t") for line in done.stdout.splitlines())
    assert refusals.keys() == CAUSES.keys()
    assert {name: text for name, text in refusals.items() if CAUSES[name] not in text} == {}
