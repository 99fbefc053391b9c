"""The differential test: every route of the fast path against the plain path, on seeded cases.

    python -m tests.engine.differential run.jsonl --cases 3000

It appends a line for each case, so an interrupted run resumes. Of every ten cases, one has over 150
lines and two are small cases of the same kind. The other seven use every key of a case file.
"""

import argparse
import json
import math
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from openswem.engine.clearing import clear_on_plain_path, clear_with
from openswem.engine.comparison import clear_in_lockstep, price_difference, published_prices
from openswem.engine.solving import fast_path, pulp_interface
from openswem.engine.solving.fast import branch_and_bound, lp_selection
from openswem.faults import CannotProceed
from tests.engine.mixed_cases import mixed_case
from tests.engine.random_cases import random_case

TIME_LIMIT_S = 3600
SAME, EQUAL_OPTIMUM = "same", "equal optimum"
# Each route is forced on cases of every size.
ROUTES = {
    "small network": [(lp_selection, "LARGE_LINES", math.inf)],
    "large network": [(lp_selection, "LARGE_LINES", 0)],
    "handed to HiGHS": [(branch_and_bound, "MAX_NODES", 0)],
}
# These change HiGHS's time, which they cut to about a third, and not its optimum.
QUICK_HIGHS = {"mip_allow_restart": False, "mip_pscost_minreliable": 0} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "feasibility_jump", "root_reduced_cost")
}


def numbered_case(number):
    if number % 10 < 3:
        return mixed_case(number, large=number % 10 == 0)
    return random_case(number)


def routes_for(number):
    """HiGHS's own search is slow to start, so only one case in three is handed to it."""
    return list(ROUTES)[: 2 if number % 3 else 3]


def features(case, result):
    nodal = [price for price in result.nodal_prices.values() if price is not None]
    offers = Counter(p for unit in case.generators for p in {block.price for block in unit.energy})
    found = {
        "over 150 lines": len(case.lines) > 150,
        "congestion": any(limit.clause.startswith("D.16.2") for limit in result.binding),
        "losses": result.losses_mw > 0,
        "loss correction": result.loss_correction.solves > 1,
        "negative prices": min(nodal, default=0) < 0,
        "tied offers": max(offers.values(), default=0) > 1,
        "binary variables": result.switches != type(result.switches)(),
        "storage": bool(case.storage),
        "islands": _has_islands(case),
        "shortage": result.energy_shortfall_mw > 0,
    }
    return [name for name, is_there in found.items() if is_there]


def _has_islands(case):
    reached, lines = {case.nodes[0]}, [{line.from_node, line.to_node} for line in case.lines]
    while more := {node for ends in lines if ends & reached for node in ends} - reached:
        reached |= more
    return len(reached) < len(case.nodes)


def oracle(case):
    with patch.dict(pulp_interface.OPTIONS, {pulp_interface.HIGHS: QUICK_HIGHS}):
        result = clear_on_plain_path(case, time_limit_s=TIME_LIMIT_S)
    return {
        "faults": list(result.faults),
        "cost": result.program_cost,
        "prices": published_prices(result),
        "features": features(case, result),
    }


def verdict(case, plain, route):
    """`SAME`; or `EQUAL_OPTIMUM` and what differs; or what is wrong. No fallback is allowed."""
    with ExitStack() as stack:
        for module, name, value in ROUTES[route]:
            stack.enter_context(patch.object(module, name, value))
        try:
            result = clear_with(fast_path.solve, case, TIME_LIMIT_S)
        except CannotProceed as error:
            return f"no result: {error}"
        if result.status != "optimal":
            return f"{result.status}: {result.faults[:1]}"
        difference = price_difference(published_prices(result), plain["prices"])
        if abs(result.program_cost - plain["cost"]) > 1:
            difference = difference or f"the cost is {result.program_cost}, against {plain['cost']}"
        if not difference:
            return SAME
        _, faults = clear_in_lockstep(fast_path.solve, case, TIME_LIMIT_S)
        return f"wrong: {faults[0]}" if faults else f"{EQUAL_OPTIMUM}: {difference}"


def _read(path):
    lines = path.read_text().splitlines(keepends=True) if path and path.exists() else []
    return {row["number"]: row for row in (json.loads(x) for x in lines if x.endswith("}\n"))}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path)
    parser.add_argument("--cases", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--plain-from", type=Path, help="take the plain results from another log")
    options = parser.parse_args()
    done, earlier = _read(options.log), _read(options.plain_from)
    with options.log.open("a", buffering=1) as log:
        for number in range(options.first, options.first + options.cases):
            if number not in done:
                case = numbered_case(number)
                plain = earlier[number]["plain"] if number in earlier else oracle(case)
                routes = {route: verdict(case, plain, route) for route in routes_for(number)}
                done[number] = {"number": number, "routes": routes, "plain": plain}
                print(json.dumps(done[number]), file=log)
    report(done)


def report(done):
    rows = done.values()
    print(len(done), "cases:", dict(Counter(x for row in rows for x in row["plain"]["features"])))
    found = [(row["number"], *each) for row in rows for each in row["routes"].items()]
    found += [(row["number"], "plain", each) for row in rows for each in row["plain"]["faults"][:1]]
    unlike = [each for each in found if each[2] != SAME]
    for number, route, text in unlike:
        print(f"case {number}, {route}: {text}")
    if any(not text.startswith(EQUAL_OPTIMUM) for *_, text in unlike):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
