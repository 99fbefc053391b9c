"""A change to any one cell of a valid file changes the result, adds a note or is refused."""

from pathlib import Path
from random import Random

import pytest

from openswem.faults import BadInput
from swem.readers.emc.merging import read_emc
from swem.readers.files import Upload
from swem.readers.meter_files import read_meters
from swem.readers.offer_files import read_offers

ROOT = Path(__file__).parents[2]
# Each makes a cell mean something else, or nothing.
CHANGES = [
    lambda cell: "",
    lambda cell: "x",
    lambda cell: "Total",
    lambda cell: "97",
    lambda cell: cell + "7",
    lambda cell: "3" + cell,
    lambda cell: cell + " (kVA)",
    lambda cell: cell + " kW/h",
    lambda cell: cell[:1] + "q" + cell[1:],
    lambda cell: cell.replace("MW", "kW").replace("mw", "kw").replace("kWh", "Wh"),
]


def offers(upload):
    found = read_offers(upload)
    return found.offers, found.participants, found.notes, found.summary


def meters(upload):
    found = read_meters(upload, rounded=True)
    return found.readings, found.notes, found.summary


def emc(upload):
    return [
        (each.kind.name, each.frame.rows(), each.notes, each.summary) for each in read_emc(upload)
    ]


def lines_of(path, count=4):
    return (ROOT / path).read_text().replace('"', "").splitlines()[:count]


QUARTERS = [f"2025-07-02 17:{minute:02},A,M{n},{n}.5,kWh" for minute in (15, 30) for n in (1, 2)]
FILES = {
    "offers": (offers, lines_of("examples/offers.csv", 7)),
    "ramps": (offers, lines_of("tests/data/files/offers_ramp_per_hour.csv")),
    "manual": (offers, ["ACME,EGO,B1,Mon,17,5,6,10,40,-10,200,8", "ACME,EGO,B1,Tue,1,5,6,9,4,-1"]),
    "meters": (meters, lines_of("examples/meters.csv")),
    "wide": (meters, lines_of("tests/data/files/meters_96.csv")),
    "quarters": (meters, ["Interval end,Account,Meter,Usage,Unit", *QUARTERS]),
    "usep": (emc, lines_of("tests/data/files/usep_final.csv")),
    "forecast": (emc, lines_of("tests/data/files/usep_rt48.csv")),
    "generation": (emc, lines_of("tests/data/files/metered_generation.csv")),
    "regulation": (emc, lines_of("tests/data/files/mfp_reference.csv")),
    "wep": (emc, lines_of("examples/emc/wep-synthetic.csv")[1:]),
    "stack": (emc, lines_of("examples/emc/stacks-synthetic.csv", 6)[1:]),
}


def means_the_same(heading, old, new):
    """A dash is a blank; a label may be left out; so may what the header says already."""
    return new == old or (not new and (old == "-" or heading == "INFORMATION TYPE"))


@pytest.mark.parametrize("name", FILES)
def test_no_change_to_a_cell_goes_unnoticed(name):
    read, lines = FILES[name]
    grid = [line.split(",") for line in lines]
    clean = read(Upload("f.csv", "\n".join(lines).encode()))
    trials = [(y, x, c) for y, row in enumerate(grid) for x in range(len(row)) for c in CHANGES]
    unnoticed = []
    for y, x, change in Random(name).sample(trials, min(len(trials), 100)):
        changed = [list(row) for row in grid]
        changed[y][x] = new = change(grid[y][x])
        if means_the_same(grid[0][x], grid[y][x], new):
            continue
        try:
            if read(Upload("f.csv", "\n".join(map(",".join, changed)).encode())) == clean:
                unnoticed.append((grid[y][x], new))
        except BadInput:
            pass
    assert not unnoticed, unnoticed
