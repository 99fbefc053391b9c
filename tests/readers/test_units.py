from decimal import Decimal

import pytest

from openswem.faults import BadInput
from swem.readers.files import Upload
from swem.readers.tables import Column, Layout, ReadOptions, cells, read_tables

PLANT = Layout(
    "plant",
    (
        Column("name", cells.name, required=True, filled=True),
        Column("owner", cells.name),
        Column("capacity_mw", "number", unit="MW"),
        Column("capacity_mwh", "number", unit="MWh"),
        Column("ramp_mw_per_min", "number", unit="MW/min"),
        Column("price", "number", unit="$/MWh"),
        Column("efficiency", "number", unit="share"),
        Column("risk", cells.OneOf({"none": "none", "primary": "primary"})),
        Column("value", "number", otherwise=cells.text),
    ),
    key=("name",),
)


def read(text, **spelling):
    (table,) = read_tables(Upload("f.csv", text.encode()), [PLANT], ReadOptions(**spelling))
    return table


@pytest.mark.parametrize(
    ("heading", "cell", "column", "amount"),
    [
        ("Capacity (kW)", "1500", "capacity_mw", "1.5"),
        ("capacity_gw", "1.2", "capacity_mw", "1200"),
        ("CapacityKW", "1500", "capacity_mw", "1.5"),
        ("capacity", "1500 kW", "capacity_mw", "1.5"),
        ("Capacity [Wh]", "781.4", "capacity_mwh", "0.0007814"),
        ("Capacity in kWh", "250", "capacity_mwh", "0.25"),
        ("Capacity (GWh, net)", "2", "capacity_mwh", "2000"),
        ("Ramp (MW/h)", "9", "ramp_mw_per_min", "0.15"),
        ("ramp_mw_per_hour", "9", "ramp_mw_per_min", "0.15"),
        ("Ramp kW/s", "50", "ramp_mw_per_min", "3"),
        ("Price (cents/kWh)", "12.5", "price", "125"),
        ("Price (¢/kWh)", "12.5", "price", "125"),
        ("Price S$/kWh", "0.125", "price", "125"),
        ("Price ($)", "125", "price", "125"),
        ("Efficiency (%)", "90", "efficiency", "0.9"),
        ("efficiency_pct", "90", "efficiency", "0.9"),
        ("Efficiency (%)", "90%", "efficiency", "0.9"),
        ("efficiency", "90 %", "efficiency", "0.9"),
        ("value", "5%", "value", "0.05"),
    ],
)
def test_a_unit_is_converted(heading, cell, column, amount):
    assert read(f'name,"{heading}"\nA,{cell}').columns[column] == [Decimal(amount)]


@pytest.mark.parametrize(
    "text",
    [
        "name,capacity\n,kW\nA,1500\nB,2000",
        "name,capacity,unit\nA,1500,kW\nB,2,MW",
        "name,capacity,measured in\nA,1500,kW\nB,2,MW",
        "name,capacity,capacity unit,price\nA,1500,kW,1\nB,2,MW,1",
        "name,capacity (kW)\nA,1500\nname,capacity (MW)\nB,2",
        "name,capacity (kW)\nA,1500\n\nThe second site\nCapacity (GW),Name\n0.002,B",
        "name,capacity\n-,kW\nA,1500\n-,MW\nB,2",
        "All figures in kW\nname,capacity\nA,1500\nB,2000",
        "name,capacity\nA,1500\nB,2000\nUnits: kW",
    ],
)
def test_wherever_it_is_stated(text):
    table = read(text)
    assert table.columns["capacity_mw"] == [Decimal("1.5"), 2]
    assert "capacity_mw total 3.5 MW (from kW" in table.summary


def test_the_user_s_unit_is_only_for_amounts_that_state_none():
    table = read("name,capacity,capacity_mwh,price\nA,1500,4,9", unit="kW")
    assert list(table.rows()) == [
        (2, {"name": "A", "capacity_mw": Decimal("1.5"), "capacity_mwh": 4, "price": 9})
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,Capacity (hp)\nA,1", "'Capacity (hp)' is in an unknown unit"),
        ("name,Capacity (MVA)\nA,1", "unknown unit: expected MW"),
        ("name,Price (USD/MWh)\nA,1", "unknown unit: expected $/MWh"),
        ("name,Price (kWh)\nA,1", "wrong unit: expected $/MWh"),
        ("name,Price (cents)\nA,1", "wrong unit"),
        ("name,Ramp (MW)\nA,1", "wrong unit: expected MW/min"),
        ("name,capacity_mw (kW)\nA,1", "states two units, MW and kW"),
        ("name,capacity_mw,unit\nA,1,kW", "line 2: unit: 'kW' is not the unit of capacity_mw"),
        ("name,capacity,unit\nA,1,kW\nB,1,hp", "line 3: unit: 'hp' is not a unit that is known"),
        (
            "name,capacity,unit\nA,1,kW\nB,1,",
            "line 3: unit: '' gives no unit, but this row needs one",
        ),
        ("name,capacity (kW)\nA,1\nname,capacity\nB,1", "line 4: capacity (kW): '1' has no unit"),
        ("name,capacity_mw\nA,1 kW", "'1 kW' is not in the unit stated for it"),
        ("Contract of 500 kW\nname,capacity\nA,1", "mentions kW: give --unit"),
        (
            "name,capacity\nA,1\n# from here on kW\nB,1",
            "line 3: '# from here on kW' is not a row",
        ),
        (
            "name,price\nA,1\nname,capacity\nB,1",
            "line 3: this is a second header, and its columns differ",
        ),
        ("name,capacity,multiplier\nA,1,40", "'multiplier' may scale the amounts"),
        (
            "name,price,capcity\nA,1,1",
            "'capcity' is not a known heading (did you mean capacity_mw?)",
        ),
        ("name,price,max capacity\nA,1,1", "did you mean capacity_mw?"),
        ("name,price,price_2\nA,1,1", "'price_2' looks like another numbered column of amounts"),
        (
            "nmae,price,owner\nA,1,B",
            "lacks name, which plant must have (is 'nmae' meant for name?)",
        ),
        ("name,price\nA,1\nA,2", "line 3: has the same name as line 2, but other values"),
        (
            "name,price,site\nA,1,x\nA,1,y",
            "line 3: has the same name as line 2, but another 'site'",
        ),
    ],
)
def test_what_could_be_misread_is_refused(text, cause):
    with pytest.raises(BadInput) as refused:
        read(text)
    assert cause in refused.value.faults[0]


def test_columns_that_are_not_used_are_named():
    text = "name,price,fuel,,capcity\nA,1,gas,7,1\nA,1.0,gas,7,1"
    assert read(text, ignore_columns=["Capcity"]).notes == [
        "ignored columns: 'fuel', column 4, which has no heading, 'capcity'",
        "ignored 1 exact duplicate of earlier rows; the first is line 3",
    ]


def test_none_is_a_value_where_a_column_knows_the_word():
    table = read("name,risk,value\nA,None,none\nB,N/A,-")
    assert (table.columns["risk"], table.columns["value"]) == (["none", None], ["none", None])


@pytest.mark.parametrize(
    "total", ["Total,,300", "TOTAL,All,300", ",,300", "Grand total:,X,300", "X Total,X,300"]
)
def test_a_row_of_totals_is_set_aside(total):
    table = read(f"name,owner,capacity_mwh\nA,X,100\nB,X,200\n{total}")
    assert table.columns["name"] == ["A", "B"]
    assert table.notes[0].startswith("skipped line 4, which is a total")


def test_a_company_may_be_called_total():
    assert read("name,owner,capacity_mw\nA,X,100\nB,Total,100").columns["owner"] == ["X", "Total"]


def test_a_total_that_the_rows_do_not_reach_is_pointed_out():
    notes = read("name,owner,capacity_mwh\nA,X,100\nB,X,200\nSum,,450").notes
    assert notes[1] == (
        "the total on line 4 is 450, but the rows above it sum to 300: check whether rows are"
        " missing"
    )


def test_a_name_that_is_not_known_is_quoted_with_the_nearest():
    table = read("name,Owner\nA,Acme\nB,ACEM")
    table.check_names("owner", {"Acme", "Bolt"}, "a participant")
    assert table.named_faults() == [
        "f.csv: line 3: Owner: 'ACEM' is not a participant (did you mean Acme?)"
    ]
