"""docs/clauses.md stays true."""

import ast
import re
from collections import defaultdict
from pathlib import Path

HERE = Path(__file__).parent
DOCS = HERE.parents[2] / "docs"
LINK = re.compile(r"\[([^\]]+)\]\(([^)]+)\)")

# Appendix 6D of 1 July 2023: how many numbered clauses each section has, and those out of series.
SERIES = """
14:1 15.1:2 15.1.3:2 15.2:3 15.3:3 16.1:4 16.2:4 16.3:3 16.4:4 17.1:2 17.2:7 17.2.8:2 17.3:7 17.4:1
17.4.2:2 18.1:5 18.2:1 19.1:2 19.2:3 19.3:2 20.1:1 20.2:1 20A:4 21:8 21.3:2 21.4:1 21.5:6 21.5A:1
22:7 22A:3 23:5 24:10 24.1:3 25.1:13
"""
LETTERED = "21.5A 24.2A 24.5A 24.6A 24.9A 25.1.2A 25.1.2B 25.1.2C 25.1.4A 25.1.6A"
STORAGE = "17.1.1A 17.2.4A 18.1.6 18.1.7 19A.1 19A.2 19A.3 19A.4 25.1.14"  # of August 2025
COUNTS = [entry.split(":") for entry in SERIES.split()]
CLAUSES = {f"D.{section}.{n + 1}" for section, count in COUNTS for n in range(int(count))}
CLAUSES = (CLAUSES | {f"D.{clause}" for clause in f"{LETTERED} {STORAGE}".split()}) - {"D.24.1"}


def rows():
    for line in (DOCS / "clauses.md").read_text("utf-8").splitlines():
        if line.startswith("| D."):
            clause, _, code, tests = (cell.strip() for cell in line.strip("|").split("|"))
            yield clause, LINK.findall(code), LINK.findall(tests)


def test_every_clause_has_one_row():
    assert sorted(clause for clause, _, _ in rows()) == sorted(CLAUSES)


def test_each_row_names_the_tests_that_name_its_clause():
    named = defaultdict(set)
    for path in HERE.glob("test_*.py"):
        for node in ast.parse(path.read_text("utf-8")).body:
            if getattr(node, "name", "").startswith("test_") and (
                clauses := ast.get_docstring(node)
            ):
                for clause in clauses.split(", "):
                    named[clause].add((node.name, path.resolve()))
    listed = {
        clause: {(name, (DOCS / path).resolve()) for name, path in tests}
        for clause, _, tests in rows()
    }
    assert listed == named


def test_each_row_names_code_that_cites_its_section():
    for clause, code, _ in rows():
        ((_, path),) = code
        section = ".".join(clause.split(".")[:2])
        # D.21's violations and D.23's quantities sit beside the constraints that they belong to.
        cited = {"D.21": "violation|D.21|D.16.4", "D.23": r"D\.\d"}.get(section, re.escape(section))
        assert re.search(cited, (DOCS / path).read_text("utf-8")), f"{clause} is not in {path}"
