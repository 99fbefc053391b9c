"""Appendix 6D, section C: one module for each family of constraints."""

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


def build_program(case: Case, *, lean: bool = False) -> Program:
    """All but `transmission` and `ties`, which the fast path has its own forms of."""
    program = Program(case, lean=lean)
    for family in FAMILIES:
        family.add_to(program)
    return program
