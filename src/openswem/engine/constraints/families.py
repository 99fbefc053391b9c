"""The list of constraint families, and the function that builds a case's MILP from them.

Both solution paths and the export start from `build_program`, so a family that is listed here
applies to all three.
"""

from openswem.engine.case import Case
from openswem.engine.constraints import (
    dc_lines,
    generation,
    interties,
    load_response,
    multi_unit,
    purchases,
    ramping,
    regulation,
    reserve_balance,
    reserve_supply,
    risk,
    security,
    shedding,
    storage,
)
from openswem.engine.program import Program

# Each family uses only the variables of those before it.
FAMILIES = (
    generation,
    multi_unit,
    purchases,
    interties,
    dc_lines,
    shedding,
    regulation,
    reserve_supply,
    risk,
    reserve_balance,
    load_response,
    ramping,
    storage,
    security,
)


def build_program(case: Case, *, omit_redundant: bool = False) -> Program:
    """Build the MILP without `transmission` and `ties`, which each path adds in its own form."""
    program = Program(case, omit_redundant=omit_redundant)
    for family in FAMILIES:
        family.add_to(program)
    return program
