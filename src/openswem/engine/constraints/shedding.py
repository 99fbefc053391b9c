"""D.16.1.3: a node's energy deficit is at most its purchase.

This module covers the nodes whose purchase is a decision variable. At the other nodes the limit is
a constant, and the network model applies it as a bound on the deficit.
"""

from collections import defaultdict

from openswem.engine.algebra import total
from openswem.engine.case import Intertie
from openswem.engine.parameters import Parameters
from openswem.engine.preparation import fixed_load_mw
from openswem.engine.program import Program


def is_firm_export(intertie: Intertie, parameters: Parameters) -> bool:
    """Return whether an export is bid at the deficit penalty or above, and so is shed like load."""
    return any(block.price >= parameters.deficit_penalty for block in intertie.export_bid)


def add_to(program: Program) -> None:
    case, bought = program.case, defaultdict(list)
    exports_mw: dict[str, float] = defaultdict(float)
    for by_node in program.nodal_purchase.values():
        for node, purchase in by_node.items():
            bought[node].append(purchase)
    for intertie in case.interties:
        if is_firm_export(intertie, program.parameters):
            bought[intertie.node].append(program.exports[intertie.id].total)
            exports_mw[intertie.node] += program.exports[intertie.id].offered_mw
    fixed_mw = fixed_load_mw(case) if bought else {}
    for node, purchases in bought.items():
        max_mw = max(case.load_mw.get(node, 0.0), 0.0) + exports_mw[node]
        shed = program.shed[node] = program.variable(
            "deficit", node, "1", high=max_mw, cost=program.parameters.deficit_penalty
        )
        program.injections[node].append((shed, 1))
        program.require(
            shed <= max(fixed_mw.get(node, 0.0), 0.0) + total(purchases),
            clause="D.16.1.3",
            about=node,
        )
