"""Declaring a table is enough to document it, and a declared table is never left unread."""

from pathlib import Path

import pytest

import swem
from swem.readers.folder.layouts import TABLES
from swem.readers.tables import ReadOptions
from tests.simulating.folders import market


@pytest.mark.parametrize("name", TABLES)
def test_every_declared_table_is_read(name):
    checked = swem.check_market(market(**{name: "nonsense,rubbish\n1,2\n"}))
    assert any(f"{name}.csv" in error for error in checked.faults)


@pytest.mark.parametrize("table", TABLES.values(), ids=list(TABLES))
def test_every_table_and_column_is_described(table):
    columns = [column for layout in table.layouts for column in layout.columns]
    for each in (table, *columns):
        assert len(each.about.split()) >= 3 and each.about.endswith("."), each.name
    assert f"`{table.name}`" in (Path(__file__).parents[2] / "docs/folders.md").read_text()


def test_spelling_is_another_name_for_read_options():
    assert swem.Spelling is ReadOptions
