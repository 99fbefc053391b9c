"""PGLib's 1354 and 2869 networks, from memory to prices: the fast path against PyPSA with HiGHS.

PyPSA is no dependency of the project: run this where both are installed.

python -m benchmarks.engine.against_pypsa FOLDER_OF_PGLIB_FILES
"""

import logging
import sys
from pathlib import Path
from statistics import median

import pypsa

from benchmarks.engine.measure import timed
from openswem.engine.clearing import clear
from swem.readers.case_files import read_case

NETWORKS = ("pglib_opf_case1354_pegase.m", "pglib_opf_case2869_pegase.m")
REPEATS = 3


def as_pypsa(case):
    """These networks' costs are linear, so each generator has at most one block."""
    network, lines = pypsa.Network(), case.lines
    network.add("Bus", list(case.nodes))
    network.add(
        "Load", list(case.load_mw), bus=list(case.load_mw), p_set=list(case.load_mw.values())
    )
    network.add(
        "Line",
        [line.id for line in lines],
        bus0=[line.from_node for line in lines],
        bus1=[line.to_node for line in lines],
        x=[line.reactance_pu / 100 for line in lines],
        s_nom=[line.rating_mw or 1e6 for line in lines],
    )
    units = [unit for unit in case.generators if unit.energy]
    network.add(
        "Generator",
        [unit.id for unit in units],
        bus=[unit.node for unit in units],
        p_nom=1.0,
        p_min_pu=[unit.min_output_mw for unit in units],
        p_max_pu=[min(unit.min_output_mw, 0) + unit.energy[0].mw for unit in units],
        marginal_cost=[unit.energy[0].price for unit in units],
    )
    return network


def solve_with_pypsa(network):
    network.optimize(
        solver_name="highs", include_objective_constant=False, log_to_console=False, progress=False
    )
    return network.objective, network.buses_t.marginal_price


def main(folder):
    logging.disable(logging.WARNING)
    for name in NETWORKS:
        case = read_case(Path(folder, name), "powermodels")
        ours = [timed(clear, case) for _ in range(REPEATS)]
        theirs = [timed(solve_with_pypsa, as_pypsa(case)) for _ in range(REPEATS)]
        cost, (their_cost, _) = ours[0][0].offer_cost, theirs[0][0]
        if abs(cost - their_cost) > 1:
            raise SystemExit(f"{name}: the costs differ, {cost:.2f} and {their_cost:.2f} $/h")
        our_s, their_s = (median(seconds for _, seconds in runs) for runs in (ours, theirs))
        print(
            f"{name}: PyPSA {pypsa.__version__} {their_s:.2f} s, fast {our_s:.3f} s, "
            f"{their_s / our_s:.0f} times (the target is 10), both {cost:,.0f} $/h"
        )


if __name__ == "__main__":
    main(sys.argv[1])
