"""Checks that a result's prices prove its schedule optimal for its binary variables.

`check_optimality` tests dual feasibility and complementary slackness for the facilities: only a
tight limit has a shadow price, and no offer would gain by moving. `check_nodal_prices` does the
same for the network. `check_binaries` looks for binary variables that are missing or plainly wrong.
"""

import math
from collections.abc import Iterator

import numpy as np

from openswem.engine.checker.facility_limits import regulation_exclusion
from openswem.engine.checker.feasibility import (
    check_known_names,
    check_same_names,
    raw_reserve_by_group,
)
from openswem.engine.checker.ledger import Ledger, effectiveness_stack
from openswem.engine.checker.terms import (
    MW_TOLERANCE,
    PRICE_TOLERANCE,
    LimitName,
    Position,
    Quantity,
    failed_indices,
)
from openswem.engine.checker.topology import CURVE, FORWARD, LINE_CLAUSES, REVERSE, NetworkFlows
from openswem.engine.numerics import Floats

MIN_MARGIN_MW = 0.01


def check_optimality(ledger: Ledger) -> Iterator[str]:
    """Check the shadow prices, each quantity's reduced cost, and the requirements' prices."""
    yield from _check_shadow_prices(ledger)
    for position in ledger.positions.values():
        if error := _reduced_cost_error(ledger, position):
            yield error
    yield from _check_reserve_prices(ledger)
    regulation = ledger.result.regulation
    spare = regulation.total_mw - regulation.requirement_mw
    yield from _check_requirement_price("D.24.4", "regulation", ledger.prices.regulation, spare)


def price_tolerance(ledger: Ledger, quantity: Quantity) -> float:
    """Return the tolerance on a reduced cost, allowing for tie-breaking and large charges."""
    charged = sum(map(abs, ledger.charges.get(quantity, {}).values()))
    position = ledger.positions.get(quantity)
    curved = MW_TOLERANCE / 10 * position.stack.quadratic if position else 0.0
    return (
        PRICE_TOLERANCE + 2 * ledger.case.parameters.tie_breaking_penalty + 1e-6 * charged + curved
    )


def _check_shadow_prices(ledger: Ledger) -> Iterator[str]:
    """Check that only tight limits have shadow prices, and that none exceeds its penalty."""
    for limit in ledger.limits:
        shadow_price = ledger.shadow_prices.get(limit.name, 0.0)
        slack = ledger.slack_mw[limit.name]
        if not shadow_price and slack >= 0:
            continue
        penalty = ledger.penalties[limit.violation] if limit.violation else math.inf
        if not -PRICE_TOLERANCE <= shadow_price <= penalty + PRICE_TOLERANCE:
            yield f"{limit.name}: a shadow price of {shadow_price:g} is not possible"
        elif shadow_price > PRICE_TOLERANCE and not ledger.is_tight(limit):
            yield f"{limit.name}: has a shadow price of {shadow_price:g} with {slack:g} MW to spare"
        elif (
            limit.violation
            and slack < -ledger.tolerance_mw(limit)
            and shadow_price < penalty - PRICE_TOLERANCE
        ):
            yield f"{limit.name}: violated for a gain of {shadow_price:g}, below its penalty"
    checked_elsewhere = {*LINE_CLAUSES, "D.17.3.1"}
    for name, shadow_price in ledger.shadow_prices.items():
        if name not in ledger.slack_mw and name.clause not in checked_elsewhere:
            yield f"{name}: has a shadow price of {shadow_price:g}, but the case has no such limit"


def _reduced_cost_error(ledger: Ledger, position: Position) -> str | None:
    """D.14.1: the last MW cleared must be worth its cost, and the next must not be worth more."""
    quantity, (next_revenue, last_revenue) = position.quantity, position.revenue
    charge, (last, next_cost) = ledger.charge(quantity), position.margin()
    last_value, next_value = last_revenue - charge, next_revenue - charge
    if last <= last_value and next_value <= next_cost and next_revenue <= last_revenue:
        return None
    if quantity.kind == "energy" and LimitName("D.20.2.1", quantity.of) in ledger.violated_mw:
        return None  # its units are out of proportion, so it does not earn their mean price
    tolerance = price_tolerance(ledger, quantity)
    if not last <= last_value + tolerance:
        return f"D.14.1: the last MW of {quantity} costs {last:g} and is worth {last_value:g}"
    if not next_value - tolerance <= next_cost:
        return f"D.14.1: the next MW of {quantity} costs {next_cost:g} and is worth {next_value:g}"
    if next_revenue > last_revenue + tolerance:
        return f"D.15.3.1: {quantity.of} buys at a dear node while a cheaper one has room"
    return None


def _check_reserve_prices(ledger: Ledger) -> Iterator[str]:
    for name, price in ledger.prices.reserve.items():
        reserve, raw = ledger.result.reserve[name], raw_reserve_by_group(ledger, name)
        spare = reserve.effective_mw - reserve.requirement_mw
        yield from _check_requirement_price("D.24.3", f"{name} reserve", price, spare)
        for group in ledger.case.reserve_groups:
            if group.reserve_class == name:
                worth = ledger.shadow_prices.get(LimitName("D.17.3.1", group.id, name), 0.0)
                last, next_cost = effectiveness_stack(group).margin(raw[group.id])
                maximum = math.inf if math.isinf(last) else -last * price
                if not -next_cost * price - PRICE_TOLERANCE <= worth <= maximum + PRICE_TOLERANCE:
                    yield f"D.17.3.1: {group.id}'s raw reserve is not worth {worth:g} at {price:g}"


def _check_requirement_price(
    clause: str, product: str, price: float, spare_mw: float
) -> Iterator[str]:
    if not price >= -PRICE_TOLERANCE or (price > PRICE_TOLERANCE and spare_mw > 10 * MW_TOLERANCE):
        yield f"{clause}: {product} is priced at {price:g} with {spare_mw:g} MW to spare"


def check_nodal_prices(network: NetworkFlows, ledger: Ledger) -> Iterator[str]:
    """Check that losses and binding limits account for every difference between nodal prices."""
    prices = network.by_node(ledger.prices.nodal)
    yield from _check_imbalance_prices(network, ledger, prices)
    yield from _check_line_shadow_prices(network, ledger)
    if network.curves_are_known:
        yield from _check_price_differences(network, ledger, prices)


def network_charges(network: NetworkFlows, ledger: Ledger) -> tuple[Floats, Floats]:
    """Return the shadow-price charges on a MW of each line's flow and of each net injection."""
    topology = network.topology
    on_lines, on_nodes = np.zeros(len(network.flow)), np.zeros(len(network.live))
    for name, shadow_price in ledger.shadow_prices.items():
        if name.clause in LINE_CLAUSES and (k := topology.line_index.get(name.about)) is not None:
            if name.clause != CURVE:
                on_lines[k] += shadow_price if name.clause == FORWARD else -shadow_price
            elif network.curves_are_known:
                flow = network.flow[k]
                nearer_last = flow - network.first_mw[k] > network.last_mw[k] - flow
                on_lines[k] += shadow_price if nearer_last else -shadow_price
    for quantity in ledger.charges:
        if quantity.kind == "flow":
            on_lines[topology.line_index[quantity.of]] += ledger.charge(quantity)
        elif quantity.kind == "net injection":
            on_nodes[topology.node_index[quantity.of]] += ledger.charge(quantity)
    return on_lines, on_nodes


def _check_imbalance_prices(network: NetworkFlows, ledger: Ledger, prices: Floats) -> Iterator[str]:
    """D.14.1: check that each nodal price lies between the surplus and deficit penalties.

    A node with a surplus must be priced at the surplus penalty. The deficit penalty of a node that
    sheds load, or whose purchase can change, is checked through the ledger's positions instead.
    """
    case, parameters = network.case, network.case.parameters
    minimum = -parameters.energy_excess_voll * parameters.voll
    shedding = parameters.energy_deficit_voll * parameters.voll
    if not network.result.node_surplus_mw and minimum <= prices.min() and prices.max() <= shedding:
        return
    can_shed = {node: mw for node, mw in case.load_mw.items() if node not in ledger.shedding.nodes}
    maximum = np.where(
        network.by_node(can_shed) > MW_TOLERANCE, shedding, parameters.last_resort_penalty
    )
    maximum[network.by_node(network.result.node_surplus_mw) > MW_TOLERANCE] = minimum
    tolerance = PRICE_TOLERANCE + parameters.tie_breaking_penalty
    for n in failed_indices(
        ~network.live | ((minimum - tolerance <= prices) & (prices <= maximum + tolerance))
    ):
        yield (
            f"D.14.1: the price at {case.nodes[n]} is {prices[n]:g}, and the penalties for its"
            f" balance allow {minimum:g} to {maximum[n]:g}"
        )


def _check_line_shadow_prices(network: NetworkFlows, ledger: Ledger) -> Iterator[str]:
    topology = network.topology
    for name, shadow_price in ledger.shadow_prices.items():
        if name.clause not in LINE_CLAUSES or (
            name.clause == CURVE and not network.curves_are_known
        ):
            continue
        if (k := topology.line_index.get(name.about)) is None:
            yield f"{name}: has a shadow price, but the case has no such line"
            continue
        flow = network.flow[k]
        slack = {
            REVERSE: topology.reverse[k] + flow,
            FORWARD: topology.forward[k] - flow,
            CURVE: min(network.last_mw[k] - flow, flow - network.first_mw[k]),
        }[name.clause]
        if not shadow_price >= -PRICE_TOLERANCE or (
            shadow_price > PRICE_TOLERANCE and slack > MW_TOLERANCE
        ):
            yield f"{name}: has a shadow price of {shadow_price:g} with {slack:g} MW to spare"


def _check_price_differences(
    network: NetworkFlows, ledger: Ledger, prices: Floats
) -> Iterator[str]:
    """Check stationarity in the angles: changing any one node's angle must not lower the cost."""
    topology, lines = network.topology, network.case.lines
    on_lines, on_nodes = network_charges(network, ledger)
    at_start, at_end = (prices + on_nodes)[topology.start], (prices + on_nodes)[topology.end]
    tolerance = PRICE_TOLERANCE + 1e-6 * (np.abs(at_start) + np.abs(at_end))
    low = high = at_end - at_start - on_lines
    if not topology.is_lossless:
        loss_price = (at_start + at_end) / 2
        yield from _check_nonphysical_losses(network, loss_price, tolerance)
        lowest, highest = _loss_costs(network, loss_price)
        low, high = low - highest, high - lowest
    is_fixed = ~network.energised | (network.last_mw - network.first_mw <= 2 * MW_TOLERANCE)
    low, high = (
        np.where(is_fixed, -np.inf, low - tolerance),
        np.where(is_fixed, np.inf, high + tolerance),
    )

    notional = topology.impedance == 0
    for k in failed_indices(~notional | ((low <= 0) & (high >= 0))):
        yield f"D.16.2.3: the prices at the two ends of {lines[k].id} do not agree"
    low[notional], high[notional] = -np.inf, np.inf
    impedance = np.where(notional, 1.0, topology.impedance)
    low, high = low / impedance, high / impedance
    low, high = (
        np.where(topology.joins, each(low, high), 0.0) for each in (np.minimum, np.maximum)
    )
    for n in failed_indices(
        (network.at_ends(low, -high) <= 0) & (network.at_ends(high, -low) >= 0)
    ):
        yield (
            f"D.16.2.3: losses and congestion do not account for the price at"
            f" {network.case.nodes[n]} against its neighbours'"
        )


def _loss_costs(network: NetworkFlows, loss_price: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and highest valid cost of the losses on one more MW of forward flow.

    A flow at a breakpoint has two slopes. At a negative price the LP maximises the loss, which then
    follows the chord between the curve's ends. At a limit, the reported shadow price is net of the
    loss on the curve itself.
    """
    flow, topology = network.flow, network.topology
    overrun_mw = np.maximum(flow - network.last_mw, network.first_mw - flow)
    slopes = [slope * (overrun_mw <= MW_TOLERANCE) for slope in network.slopes()]
    at_limit = (
        np.maximum(overrun_mw, np.maximum(flow - topology.forward, -topology.reverse - flow))
        >= -MW_TOLERANCE
    )
    is_negative = loss_price < 0
    if is_negative.any():
        secant = network.max_loss[1] * (overrun_mw <= MW_TOLERANCE)
        slopes = [np.where(is_negative & ~at_limit, secant, slope) for slope in slopes]
        slopes.append(np.where(is_negative, secant, slopes[0]))
    slopes.append(slopes[0] * (overrun_mw <= MW_TOLERANCE / 100))
    costs = loss_price * np.array(slopes)
    return costs.min(axis=0), costs.max(axis=0)


def _check_nonphysical_losses(
    network: NetworkFlows, loss_price: Floats, tolerance: Floats
) -> Iterator[str]:
    """D.16.3: check that each loss is at its maximum at a negative price, and else its minimum."""
    best = np.where(loss_price > 0, network.min_loss, network.max_loss[0])
    for k in failed_indices(
        (np.abs(network.loss - best) <= 10 * MW_TOLERANCE) | (np.abs(loss_price) <= 2 * tolerance)
    ):
        yield (
            f"D.16.3.2: at a price of {loss_price[k]:g}, {network.case.lines[k].id} would lose"
            f" {best[k]:g} MW, not {network.loss[k]:g}"
        )


def check_binaries(ledger: Ledger) -> Iterator[str]:
    """Check that the result has the case's binary variables, and that none is plainly wrong."""
    case, switches = ledger.case, ledger.result.switches
    units = case.generators
    committed = [each.id for each in units if each.min_stable_load_mw > 0]
    regulating = [
        x.id for x in units if x.regulation and not regulation_exclusion(case, x, x.regulation)
    ]
    with_low_load = [
        each.id
        for each in units
        for name, offer in each.reserve.items()
        if offer.envelope and offer.envelope.low_load_mw and case.class_rules(name).low_load_switch
    ]
    two_services = [load.id for load in case.loads if load.bid and load.reserve]
    yield from check_same_names("switches.committed", switches.committed, committed)
    yield from check_same_names(
        "switches.regulation_eligible", switches.regulation_eligible, regulating
    )
    yield from check_same_names(
        "switches.reserve_eligible", switches.reserve_eligible, with_low_load
    )
    yield from check_same_names("switches.curtailable", switches.curtailable, two_services)
    yield from check_known_names(
        "switches.discharging", switches.discharging, {x.id for x in case.storage}
    )
    if ledger.result.status != "time_limit":
        for name, shadow_price in ledger.shadow_prices.items():
            if shadow_price > 10 * PRICE_TOLERANCE and _binds_needlessly(ledger, name):
                yield f"{name}: costs {shadow_price:g} a MW, but its binary could be flipped"


def _binds_needlessly(ledger: Ledger, name: LimitName) -> bool:
    """Return whether flipping the binary variable behind a limit would keep the schedule valid.

    Only eligibility for reserve or regulation, and a battery's `discharging`, are tested.
    """
    if name.clause not in ("D.17.2.8.1", "D.18.1.5", "D.19A.4"):
        return False
    unit = next((each for each in ledger.case.generators if each.id == name.about), None)
    if unit is None or name not in ledger.slack_mw:
        return False
    mw = ledger.result.energy_mw[unit.id]
    if name.clause == "D.18.1.5":
        offer = unit.regulation
        return (
            offer is not None and offer.min_mw + MIN_MARGIN_MW < mw < offer.max_mw - MIN_MARGIN_MW
        )
    if name.clause == "D.19A.4":
        discharging = ledger.result.switches.discharging.get(unit.id)
        return discharging is not None and (-mw if discharging else mw) > MIN_MARGIN_MW
    envelopes = [offer.envelope for offer in unit.reserve.values() if offer.envelope]
    return mw > max(each.low_load_mw for each in envelopes) + MIN_MARGIN_MW
