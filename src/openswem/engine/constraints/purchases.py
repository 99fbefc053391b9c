"""D.15.2, D.15.3: restricted energy bids, by which a load offers to be curtailed.

Fixed load is bid above the deficit penalty, so it is always bought in full and is a constant here.
"""

from openswem.engine.algebra import total
from openswem.engine.case import Load
from openswem.engine.preparation import fixed_load_mw, uncurtailed_purchase_mw
from openswem.engine.program import Program


def add_to(program: Program) -> None:
    for load in program.case.loads:
        if load.bid:
            bid_for_energy(program, load)
            spread_over_nodes(program, load)
            measure_curtailment(program, load)
    sum_purchases(program)


def bid_for_energy(program: Program, load: Load) -> None:
    """D.15.2.1, D.15.2.2: a purchase is the sum of the cleared blocks.

    The constant added to the objective makes a bid that clears in full cost nothing.
    """
    program.purchase[load.id] = program.offer(
        "purchase", load.id, load.bid, clause="D.15.2.2", is_bid=True
    )
    program.constant_cost += sum(block.price * block.mw for block in load.bid)


def spread_over_nodes(program: Program, load: Load) -> None:
    """D.15.3.1, D.15.3.2: each node buys up to its share of the quantity bid."""
    bid = program.purchase[load.id]
    if load.node is not None:
        parts = {load.node: bid.total}
    else:
        parts = {
            node: program.variable("nodal_purchase", load.id, node, high=share * bid.offered_mw)
            for node, share in load.node_shares().items()
        }
        program.require(total(parts.values()) == bid.total, clause="D.15.3.2", about=load.id)
    program.nodal_purchase[load.id] = parts
    for node, part in parts.items():
        program.injections[node].append((part, -1))


def measure_curtailment(program: Program, load: Load) -> None:
    """D.15.3.3: curtailment is the purchase that the load could reach, less its schedule."""
    reachable = uncurtailed_purchase_mw(load, program.parameters)
    program.curtailed[load.id] = reachable - program.purchase[load.id].total


def sum_purchases(program: Program) -> None:
    """D.15.2.3: TotalPurchase is fixed load plus cleared bids, and leaves out exports."""
    fixed = sum(fixed_load_mw(program.case).values())
    bought = total(bid.total for bid in program.purchase.values())
    program.total_purchase = program.define("total_purchase", bought + fixed, clause="D.15.2.3")
