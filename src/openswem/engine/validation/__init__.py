"""Why a case cannot be cleared: every fault at once, each led by its facility and field.

A case is not bound by Chapter 6's limits on offers. Nor is it a fault to ask for what cannot be
had: the rules clear that with shortfalls and violations.
"""

from itertools import chain

from openswem.engine.case import Case
from openswem.engine.validation.names import name_faults
from openswem.engine.validation.ranges import range_faults
from openswem.engine.validation.sizes import size_faults
from openswem.engine.validation.values import value_faults

__all__ = ["case_faults"]


def case_faults(case: Case) -> list[str]:
    faults = value_faults(case)
    try:
        faults += list(size_faults(case)) or chain(name_faults(case), range_faults(case))
    except (TypeError, AttributeError, ValueError):
        if not faults:  # otherwise a value of the wrong type, already named, ended the search
            raise
    return faults
