"""Gives a change its meaning, as a function from one case to another.

A what-if calls `apply` on recorded cases, and the fold calls it on every case of a scenario.
"""

from openswem.market.changes.applying import apply, changed_load
from openswem.market.changes.conditions import Conditions

__all__ = ["Conditions", "apply", "changed_load"]
