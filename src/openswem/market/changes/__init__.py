"""Applies changes, such as an outage or a higher demand, to a case and returns the new case.

A what-if calls `apply` on recorded cases, and the fold calls it on every case of a scenario.
"""

from openswem.market.changes.applying import apply, changed_load
from openswem.market.changes.conditions import Conditions

__all__ = ["Conditions", "apply", "changed_load"]
