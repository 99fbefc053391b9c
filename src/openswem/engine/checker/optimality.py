"""Dispatch and prices agree: at these prices and shadow prices, nobody would rather move."""

import math
from collections.abc import Iterator

import numpy as np

from openswem.engine.checker.facility_limits import regulation_bar
from openswem.engine.checker.feasibility import exactly, only, raw_reserve_by_group
from openswem.engine.checker.ledger import Ledger, effectiveness_stack
from openswem.engine.checker.terms import MW, PRICE, LimitName, Position, Quantity, failing
from openswem.engine.checker.topology import CURVE, FORWARD, LINE_CLAUSES, REVERSE, Network
from openswem.engine.numerics import Floats


def agreement_faults(ledger: Ledger) -> Iterator[str]:
    yield from _shadow_prices(ledger)
    for position in ledger.positions.values():
        if fault := _would_move(ledger, position):
            yield fault
    yield from _reserve_prices(ledger)
    regulation = ledger.result.regulation
    spare = regulation.total_mw - regulation.requirement_mw
    yield from _scarcity("D.24.4", "regulation", ledger.prices.regulation, spare)


def price_tolerance(ledger: Ledger, quantity: Quantity) -> float:
    """Tie-breaking may shade a price (D.20A), and large charges carry larger errors."""
    charged = sum(map(abs, ledger.charges.get(quantity, {}).values()))
    position = ledger.positions.get(quantity)
    curved = MW / 10 * position.stack.quadratic if position else 0.0
    return PRICE + 2 * ledger.case.parameters.tie_breaking_penalty + 1e-6 * charged + curved


def _shadow_prices(ledger: Ledger) -> Iterator[str]:
    """Only a limit with no slack is worth easing, and none is worth more than its penalty."""
    for limit in ledger.limits:
        shadow_price = ledger.shadow_prices.get(limit.name, 0.0)
        slack = ledger.slack_mw[limit.name]
        if not shadow_price and slack >= 0:
            continue
        penalty = ledger.penalties[limit.violation] if limit.violation else math.inf
        if not -PRICE <= shadow_price <= penalty + PRICE:
            yield f"{limit.name}: a shadow price of {shadow_price:g} is not possible"
        elif shadow_price > PRICE and not ledger.is_tight(limit):
            yield f"{limit.name}: has a shadow price of {shadow_price:g} with {slack:g} MW to spare"
        elif (
            limit.violation
            and slack < -ledger.tolerance_mw(limit)
            and shadow_price < penalty - PRICE
        ):
            yield f"{limit.name}: violated for a gain of {shadow_price:g}, below its penalty"
    checked_elsewhere = {*LINE_CLAUSES, "D.17.3.1"}
    for name, shadow_price in ledger.shadow_prices.items():
        if name not in ledger.slack_mw and name.clause not in checked_elsewhere:
            yield f"{name}: has a shadow price of {shadow_price:g}, but the case has no such limit"


def _would_move(ledger: Ledger, position: Position) -> str | None:
    """D.14.1: the last MW taken is worth its cost, and the next is not worth more than its own."""
    quantity, (earns_next, earns_last) = position.quantity, position.earns
    charge, (last, following) = ledger.charge(quantity), position.margin()
    last_worth, next_worth = earns_last - charge, earns_next - charge
    if last <= last_worth and next_worth <= following and earns_next <= earns_last:
        return None
    if quantity.kind == "energy" and LimitName("D.20.2.1", quantity.of) in ledger.violated_mw:
        return None  # its units are out of proportion, so it does not earn their mean price
    within = price_tolerance(ledger, quantity)
    if not last <= last_worth + within:
        return f"D.14.1: the last MW of {quantity} costs {last:g} and is worth {last_worth:g}"
    if not next_worth - within <= following:
        return f"D.14.1: the next MW of {quantity} costs {following:g} and is worth {next_worth:g}"
    if earns_next > earns_last + within:
        return f"D.15.3.1: {quantity.of} buys at a dear node while a cheaper one has room"
    return None


def _reserve_prices(ledger: Ledger) -> Iterator[str]:
    for name, price in ledger.prices.reserve.items():
        reserve, raw = ledger.result.reserve[name], raw_reserve_by_group(ledger, name)
        spare = reserve.effective_mw - reserve.requirement_mw
        yield from _scarcity("D.24.3", f"{name} reserve", price, spare)
        for group in ledger.case.reserve_groups:
            if group.reserve_class == name:
                worth = ledger.shadow_prices.get(LimitName("D.17.3.1", group.id, name), 0.0)
                last, following = effectiveness_stack(group).margin(raw[group.id])
                most = math.inf if math.isinf(last) else -last * price
                if not -following * price - PRICE <= worth <= most + PRICE:
                    yield f"D.17.3.1: {group.id}'s raw reserve is not worth {worth:g} at {price:g}"


def _scarcity(clause: str, product: str, price: float, spare_mw: float) -> Iterator[str]:
    if not price >= -PRICE or (price > PRICE and spare_mw > 10 * MW):
        yield f"{clause}: {product} is priced at {price:g} with {spare_mw:g} MW to spare"


# MERGED: Nodal prices differ only by what losses and binding limits account for.


def congestion_faults(network: Network, ledger: Ledger) -> Iterator[str]:
    prices = network.by_node(ledger.prices.nodal)
    yield from _imbalance_prices(network, ledger, prices)
    yield from _line_limits(network, ledger)
    if network.curves_are_known:
        yield from _differences(network, ledger, prices)


def network_charges(network: Network, ledger: Ledger) -> tuple[Floats, Floats]:
    """What binding limits charge a MW of each line's forward flow, and of each net injection."""
    wiring = network.wiring
    on_lines, on_nodes = np.zeros(len(network.flow)), np.zeros(len(network.live))
    for name, shadow_price in ledger.shadow_prices.items():
        if name.clause in LINE_CLAUSES and (k := wiring.line_index.get(name.about)) is not None:
            if name.clause != CURVE:
                on_lines[k] += shadow_price if name.clause == FORWARD else -shadow_price
            elif network.curves_are_known:
                flow = network.flow[k]
                nearer_last = flow - network.first_mw[k] > network.last_mw[k] - flow
                on_lines[k] += shadow_price if nearer_last else -shadow_price
    for quantity in ledger.charges:
        if quantity.kind == "flow":
            on_lines[wiring.line_index[quantity.of]] += ledger.charge(quantity)
        elif quantity.kind == "net injection":
            on_nodes[wiring.node_index[quantity.of]] += ledger.charge(quantity)
    return on_lines, on_nodes


def _imbalance_prices(network: Network, ledger: Ledger, prices: Floats) -> Iterator[str]:
    """D.14.1: output is dumped only at its penalty, and no load is served that costs more to serve
    than to shed. The ledger holds the nodes that shed load, or whose purchases can change."""
    case, parameters = network.case, network.case.parameters
    least = -parameters.energy_excess_voll * parameters.voll
    shedding = parameters.energy_deficit_voll * parameters.voll
    if not network.result.node_surplus_mw and least <= prices.min() and prices.max() <= shedding:
        return
    can_shed = {node: mw for node, mw in case.load_mw.items() if node not in ledger.shedding.nodes}
    most = np.where(network.by_node(can_shed) > MW, shedding, parameters.last_resort_penalty)
    most[network.by_node(network.result.node_surplus_mw) > MW] = least
    within = PRICE + parameters.tie_breaking_penalty
    for n in failing(~network.live | ((least - within <= prices) & (prices <= most + within))):
        yield (
            f"D.14.1: the price at {case.nodes[n]} is {prices[n]:g}, and the penalties for its"
            f" balance allow {least:g} to {most[n]:g}"
        )


def _line_limits(network: Network, ledger: Ledger) -> Iterator[str]:
    wiring = network.wiring
    for name, shadow_price in ledger.shadow_prices.items():
        if name.clause not in LINE_CLAUSES or (
            name.clause == CURVE and not network.curves_are_known
        ):
            continue
        if (k := wiring.line_index.get(name.about)) is None:
            yield f"{name}: has a shadow price, but the case has no such line"
            continue
        flow = network.flow[k]
        slack = {
            REVERSE: wiring.reverse[k] + flow,
            FORWARD: wiring.forward[k] - flow,
            CURVE: min(network.last_mw[k] - flow, flow - network.first_mw[k]),
        }[name.clause]
        if not shadow_price >= -PRICE or (shadow_price > PRICE and slack > MW):
            yield f"{name}: has a shadow price of {shadow_price:g} with {slack:g} MW to spare"


def _differences(network: Network, ledger: Ledger, prices: Floats) -> Iterator[str]:
    """Turning one node's angle moves flow on each of its lines, and must gain nothing."""
    wiring, lines = network.wiring, network.case.lines
    on_lines, on_nodes = network_charges(network, ledger)
    at_start, at_end = (prices + on_nodes)[wiring.start], (prices + on_nodes)[wiring.end]
    within = PRICE + 1e-6 * (np.abs(at_start) + np.abs(at_end))
    low = high = at_end - at_start - on_lines
    if not wiring.is_lossless:
        loss_price = (at_start + at_end) / 2
        yield from _false_losses(network, loss_price, within)
        cheapest, dearest = _loss_costs(network, loss_price)
        low, high = low - dearest, high - cheapest
    held = ~network.energised | (network.last_mw - network.first_mw <= 2 * MW)
    low, high = np.where(held, -np.inf, low - within), np.where(held, np.inf, high + within)

    notional = wiring.impedance == 0
    for k in failing(~notional | ((low <= 0) & (high >= 0))):
        yield f"D.16.2.3: the prices at the two ends of {lines[k].id} do not agree"
    low[notional], high[notional] = -np.inf, np.inf
    impedance = np.where(notional, 1.0, wiring.impedance)
    low, high = low / impedance, high / impedance
    low, high = (np.where(wiring.joins, each(low, high), 0.0) for each in (np.minimum, np.maximum))
    for n in failing((network.at_ends(low, -high) <= 0) & (network.at_ends(high, -low) >= 0)):
        yield (
            f"D.16.2.3: losses and congestion do not account for the price at"
            f" {network.case.nodes[n]} against its neighbours'"
        )


def _loss_costs(network: Network, loss_price: Floats) -> tuple[Floats, Floats]:
    """The least and the most that the losses on a MW of forward flow can be said to cost.

    A flow on a loss point has two slopes. At a negative price the program burns all that it can,
    along the line between the curve's ends. At a limit, the shadow price is net of the curve's own.
    """
    flow, wiring = network.flow, network.wiring
    beyond = np.maximum(flow - network.last_mw, network.first_mw - flow)
    slopes = [slope * (beyond <= MW) for slope in network.slopes()]
    at_limit = np.maximum(beyond, np.maximum(flow - wiring.forward, -wiring.reverse - flow)) >= -MW
    burning = loss_price < 0
    if burning.any():
        secant = network.most_loss[1] * (beyond <= MW)
        slopes = [np.where(burning & ~at_limit, secant, slope) for slope in slopes]
        slopes.append(np.where(burning, secant, slopes[0]))
    slopes.append(slopes[0] * (beyond <= MW / 100))
    costs = loss_price * np.array(slopes)
    return costs.min(axis=0), costs.max(axis=0)


def _false_losses(network: Network, loss_price: Floats, within: Floats) -> Iterator[str]:
    """D.16.3: a line loses all that it can at a negative price, and else the least."""
    best = np.where(loss_price > 0, network.equal_optima, network.most_loss[0])
    for k in failing((np.abs(network.loss - best) <= 10 * MW) | (np.abs(loss_price) <= 2 * within)):
        yield (
            f"D.16.3.2: at a price of {loss_price[k]:g}, {network.case.lines[k].id} would lose"
            f" {best[k]:g} MW, not {network.loss[k]:g}"
        )


# MERGED: The on-off decisions: each that the case calls for is there, and none is plainly wrong.


ROOM_MW = 0.01


def switch_faults(ledger: Ledger) -> Iterator[str]:
    case, switches = ledger.case, ledger.result.switches
    units = case.generators
    committed = [each.id for each in units if each.min_stable_load_mw > 0]
    regulating = [x.id for x in units if x.regulation and not regulation_bar(case, x, x.regulation)]
    with_low_load = [
        each.id
        for each in units
        for name, offer in each.reserve.items()
        if offer.envelope and offer.envelope.low_load_mw and case.class_rules(name).low_load_switch
    ]
    two_services = [load.id for load in case.loads if load.bid and load.reserve]
    yield from exactly("switches.committed", switches.committed, committed)
    yield from exactly("switches.regulation_eligible", switches.regulation_eligible, regulating)
    yield from exactly("switches.reserve_eligible", switches.reserve_eligible, with_low_load)
    yield from exactly("switches.curtailable", switches.curtailable, two_services)
    yield from only("switches.discharging", switches.discharging, {x.id for x in case.storage})
    if ledger.result.status != "time_limit":
        for name, shadow_price in ledger.shadow_prices.items():
            if shadow_price > 10 * PRICE and _is_needless(ledger, name):
                yield f"{name}: costs {shadow_price:g} a MW, and its switch need not be set so"


def _is_needless(ledger: Ledger, name: LimitName) -> bool:
    """Whether a limit comes from a switch whose other setting would leave the schedule room."""
    if name.clause not in ("D.17.2.8.1", "D.18.1.5", "D.19A.4"):
        return False
    unit = next((each for each in ledger.case.generators if each.id == name.about), None)
    if unit is None or name not in ledger.slack_mw:
        return False
    mw = ledger.result.energy_mw[unit.id]
    if name.clause == "D.18.1.5":
        offer = unit.regulation
        return offer is not None and offer.min_mw + ROOM_MW < mw < offer.max_mw - ROOM_MW
    if name.clause == "D.19A.4":
        discharging = ledger.result.switches.discharging.get(unit.id)
        return discharging is not None and (-mw if discharging else mw) > ROOM_MW
    envelopes = [offer.envelope for offer in unit.reserve.values() if offer.envelope]
    return mw > max(each.low_load_mw for each in envelopes) + ROOM_MW
