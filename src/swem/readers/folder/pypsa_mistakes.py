"""Detects PyPSA's files and headings in a market folder.

Some of PyPSA's columns have the same names as ours but other meanings, such as `x` in ohms. A user
who copies them in is pointed to the converter.
"""

from pathlib import Path

from openswem.faults import BadInput
from swem.readers.tables import Table
from swem.readers.tables.text import clean_cell, normalise

_REMEDY = "`swem init NEW_FOLDER --from {}` converts a PyPSA export"
_NOT_READ = "per-unit limits, profiles and commitment data under PyPSA's names are not read"
# Keyed by a column that identifies one of our tables. Each value gives the headings that suggest a
# PyPSA file, and what would be misread.
_SIGNS = {
    "reactance_pu": (
        ("bus0", "bus1", "s_nom", "s_max_pu", "num_parallel"),
        "PyPSA's x and r are in ohms, but here they are read as per unit on 100 MVA, and s_max_pu"
        " is not applied, so flows, losses and prices may be wrong",
    ),
    "rating_mw": (
        ("p_nom", "p_min_pu", "p_max_pu"),
        "a PyPSA link is one-way by default, but here it carries its rating both ways",
    ),
    "energy_mwh": (("p_nom", "max_hours", "state_of_charge_initial"), _NOT_READ),
    "capacity_mw": (
        (
            *("p_nom", "p_min_pu", "p_max_pu", "p_nom_extendable", "committable"),
            *("ramp_limit_up", "ramp_limit_down", "stand_by_cost"),
        ),
        _NOT_READ,
    ),
    "load_share": (("v_nom",), "voltages are not used here, so no ohms are converted to per unit"),
}


def refuse_export(folder: Path) -> None:
    """Raise BadInput if the folder is a PyPSA export to which no demand table has been added."""
    own = ("snapshots.csv", "network.csv", "loads.csv", "loads-p_set.csv")
    if not (folder / "buses.csv").is_file() or not any((folder / e).is_file() for e in own):
        return
    has_demand = any(e.name.lower().startswith(("demand", "usep")) for e in folder.iterdir())
    if not has_demand and not any(folder.glob("*.xls*")):
        raise BadInput(f"{folder} is a PyPSA export, not a market folder; {_REMEDY.format(folder)}")


def pypsa_warning(table: Table) -> str | None:
    """Return a warning if a market folder's table has PyPSA's headings, and otherwise None."""
    declared = {column.name for column in table.layout.columns}
    if (kind := next((name for name in _SIGNS if name in declared), None)) is None:
        return None
    signs, harm = _SIGNS[kind]
    headings = [normalise(clean_cell(cell)).replace(" ", "_") for cell in table.header.cells]
    found = [heading for heading in headings if heading in signs]
    is_per_unit = kind == "reactance_pu" and not {"x", "r", "s_max_pu"} & set(headings)
    if not found or is_per_unit:
        return None
    return (
        f"{table.where(table.header.line)}: has PyPSA's headings ({', '.join(found)}): {harm}."
        f" {_REMEDY.format('PYPSA_FOLDER')}"
    )
