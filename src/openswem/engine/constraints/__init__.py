"""Appendix 6D, section C: one module for each family of constraints."""

from openswem.engine.case import Case
from openswem.engine.constraints import (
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
    ties,
)
from openswem.engine.program import Program

# Each family uses only the variables of those before it. The fast path needs ties to be last.
FAMILIES = (
    generation,
    multi_unit,
    purchases,
    interties,
    regulation,
    reserve_supply,
    risk,
    reserve_balance,
    load_response,
    ramping,
    security,
    ties,
)


def build_program(case: Case) -> Program:
    """Everything but D.16, which `transmission` adds literally and the fast path adds in bulk."""
    program = Program(case)
    for family in FAMILIES:
        family.add_to(program)
    return program
