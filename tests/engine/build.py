"""Small cases, written briefly. An offer is a list of (price, MW) pairs."""

import msgspec

from openswem.engine.case import Case
from openswem.engine.checker.verification import check
from openswem.engine.clearing import clear


def blocks(*pairs):
    return [{"price": price, "mw": mw} for price, mw in pairs]


def unit(name, price, mw, node="A", **fields):
    return {"id": name, "node": node, "energy": blocks((price, mw)), **fields}


def offer(price, mw, **fields):
    return {"blocks": blocks((price, mw)), **fields}


def interruptible(name, price, mw, reserve_class="contingency", group=None, **fields):
    reserve = {reserve_class: offer(price, mw, group=group)}
    return {"id": name, "node": "A", "reserve": reserve, **fields}


def bidder(name, price, mw, **fields):
    return {"id": name, "node": "A", "bid": blocks((price, mw)), **fields}


def battery(state, **fields):
    sides = {"charge": blocks((50, 100)), "discharge": blocks((150, 100))}
    return {"id": "B", "node": "A", "energy_mwh": 100, "state_of_charge": state} | sides | fields


def line(start, end, reactance=0.1, **fields):
    return {"id": start + end, "from": start, "to": end, "reactance_pu": reactance, **fields}


def make_case(load, *generators, nodes=None, **fields):
    """`load` is the MW at node A, or the MW by node. Nodes default to those that are named."""
    load_mw = load if isinstance(load, dict) else {"A": load}
    ends = [each[end] for each in fields.get("lines", []) for end in ("from", "to")]
    named = {*load_mw, *ends, *filter(None, (generator.get("node") for generator in generators))}
    document = {"format": 1, "nodes": list(nodes or sorted(named)), "load_mw": load_mw}
    return msgspec.convert(document | {"generators": generators} | fields, Case)


def cleared(load, *generators, **fields):
    case = make_case(load, *generators, **fields)
    result = clear(case)
    assert (result.status, check(case, result)) == ("optimal", [])
    return result


def shadow_prices(result, clause):
    return {each.about: each.shadow_price for each in result.binding if each.clause == clause}


def violations(result):
    return {(each.clause, each.about): each.mw for each in result.violations}


def shared_case(cases, name):
    return msgspec.json.decode((cases / f"{name}.json").read_bytes(), type=Case)
