"""What a change means: a case in, and a case out.

A what-if calls `apply` on recorded cases. The fold calls it on every case of a scenario's market.
"""

from openswem.market.changes.applying import apply, changed_load
from openswem.market.changes.conditions import Conditions
from openswem.market.changes.effects import Effects

__all__ = ["Conditions", "Effects", "apply", "changed_load"]
