"""Each charge is declared once, and everything that lists charges agrees with the catalogue."""

from pathlib import Path

import polars as pl
import pytest

from openswem.warehouse.settlement.charges.catalogue import CHARGES, charge_title
from openswem.warehouse.settlement.charges.lines import counterparty_lines, make_lines

ROOT = Path(__file__).parents[2]


def billed(**dollars):
    row = pl.DataFrame(
        {"period": 1, "account": "FERN", "run_id": "r"}, schema_overrides={"period": pl.Int32}
    )
    return pl.concat(
        make_lines(row, charge, pl.lit(amount), pl.lit(1)) for charge, amount in dollars.items()
    )


def test_each_counterparty_takes_the_other_side_of_its_charges():
    lines = billed(
        energy_debit=-100,
        meuc=-3,
        system_operator_fee=-2,
        compensation_load_shedding=40,
        compensation_price_cap=5,
    )
    assert sorted(counterparty_lines(lines)["account", "charge", "amount"].rows()) == [
        ("@system_operator", "system_operator_fee", 2),
        ("@uplift", "compensation_paid", -45),
        ("@uplift", "meuc", 3),
    ]


def test_a_charge_that_is_not_declared_cannot_be_billed():
    with pytest.raises(KeyError, match="window_tax"):
        counterparty_lines(billed(window_tax=-1))


def test_a_title_is_the_name_in_words_or_in_capitals():
    assert [charge_title(name) for name in ("energy_credit", "heur")] == ["Energy credit", "HEUR"]


def test_the_manual_describes_every_charge():
    manual = (ROOT / "docs" / "settlement.md").read_text()
    assert not [name for name in CHARGES if f"`{name}`" not in manual]


def test_the_consoles_pages_can_spell_every_acronym():
    script = (ROOT / "src/swem/console/static/js/format.js").read_text()
    acronyms = [name for name, charge in CHARGES.items() if charge.is_acronym]
    assert acronyms and not [name for name in acronyms if charge_title(name) not in script]
