"""Assembles a case from a MATPOWER file, with notes on the data that it does not use."""

from collections import Counter

from openswem.decoding import convert
from openswem.engine.case import Case
from swem.readers.matpower.constraints import Constraints
from swem.readers.matpower.elements import DcModel, Facilities, Network, node
from swem.readers.matpower.matrices import Fields, Matrices
from swem.readers.tables.text import list_names

MAX_NAMED = 8
MAX_TIED = 200

# MATPOWER has no price limits and no penalties. With these parameters no price is capped, and a
# constraint is violated only if it cannot be met, so an infeasible case still shows its shortfall.
_OPEN_MARKET = {
    "voll": 1e6,
    "cdc": -1e6,
    "energy_price_max_voll": 1000,
    "energy_price_min_cdc": 1000,
}


def matpower_case(
    text: str, dc_model: DcModel, *, market_limits: bool = False, blocks: int | None = None
) -> tuple[Case, list[str]]:
    """Return the case in a MATPOWER file's text, and the notes.

    The options are `read_case`'s.
    """
    matrices = Matrices(text)
    network = Network(matrices, dc_model)
    facilities = Facilities(network, blocks)
    generators, lines = facilities.read_generators(), network.read_lines()
    dc_lines = facilities.read_dc_lines()
    matrices.raise_errors()
    constraints = Constraints(network, lines, generators).read()
    matrices.raise_errors()
    case = {
        "format": 1,
        "nodes": [node(number) for number in network.live],
        "load_mw": network.load_mw,
        "generators": generators,
        "lines": lines,
        "dc_lines": dc_lines,
        "security_constraints": constraints,
        "parameters": ({} if market_limits else _OPEN_MARKET) | _tie_rule(generators, matrices),
    }
    ignored = {"BR_R"} if dc_model == "matpower" else {"TAP", "SHIFT"}
    if matrices.is_version_1:
        ignored |= {"ANGMIN", "ANGMAX"}
    remarks = [f"{what}: {list_names(names, MAX_NAMED)}" for what, names in network.remarks.items()]
    return convert(case, Case), [*matrices.notes, *remarks, *matrices.unused(ignored)]


def _tie_rule(generators: list[Fields], matrices: Matrices) -> Fields:
    """Return parameters that turn off tie-breaking if very many blocks have the same price.

    MATPOWER has no tie-breaking rule. Ours gives equal units equal outputs, but is slow for a large
    tie.
    """
    linear = (each for each in generators if not each.get("quadratic_cost"))
    prices = Counter(block["price"] for each in linear for block in each["energy"])
    if max(prices.values(), default=0) <= MAX_TIED:
        return {}
    matrices.notes.append(f"over {MAX_TIED} units have one price, so ties are not shared evenly")
    return {"tie_breaking_penalty": 0}
