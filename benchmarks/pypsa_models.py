"""The market folders of fleet.py as PyPSA models. It runs in an environment that has PyPSA.

python benchmarks/pypsa_models.py month FOLDER
python benchmarks/pypsa_models.py commitment FOLDER [DAYS]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

LOOK_AHEAD_HOURS = 12
GAP = 0.005


def read(folder, name):
    names = dict.fromkeys(("node", "from", "to"), str)
    return pd.read_csv(Path(folder, f"{name}.csv"), dtype=names, index_col=0)


def grid(folder, load_mw):
    """`load_mw` is by snapshot and node."""
    network, lines = pypsa.Network(snapshots=load_mw.index), read(folder, "lines")
    network.add("Bus", load_mw.columns)
    network.add("Load", load_mw.columns, bus=load_mw.columns, p_set=load_mw)
    ends = {"bus0": lines["from"], "bus1": lines.to}
    network.add("Line", lines.index, **ends, x=lines.reactance_pu, s_nom=lines.rating_mw)
    return network


def solve(network, snapshots=None, **options):
    status = network.optimize(snapshots, solver_name="highs", solver_options=options)
    if status[1] != "optimal":
        raise SystemExit(f"PyPSA ended with {status}")


def month(folder):
    """All periods as one linear program, with ramps."""
    units, shares = read(folder, "units"), read(folder, "nodes").load_share
    load_mw = np.outer(read(folder, "demand").demand_mw, shares)
    network = grid(folder, pd.DataFrame(load_mw, columns=shares.index))
    ramp = 30 * units.ramp_mw_per_min / units.capacity_mw
    network.add(
        "Generator",
        units.index,
        bus=units.node,
        p_nom=units.capacity_mw,
        marginal_cost=units.price,
        ramp_limit_up=ramp,
        ramp_limit_down=ramp,
    )
    solve(network)


def fleet(folder):
    """Hourly, with no ramps. A unit's one marginal cost is the mean of its steps."""
    nodes, units, links = (read(folder, name) for name in ("nodes", "units", "dc_lines"))
    by_region = read(folder, "demand").pivot(columns="region", values="demand_mw")
    load_mw = by_region[nodes.region].set_axis(nodes.index, axis=1) * nodes.load_share
    network = grid(folder, load_mw.set_axis(pd.to_datetime(load_mw.index)))
    ends = {"bus0": links["from"], "bus1": links.to}
    network.add("Link", links.index, **ends, p_nom=links.rating_mw, p_min_pu=-1)

    fuel_price = units.fuel.map(read(folder, "fuels").price).fillna(0)
    units = units.fillna(0)
    steps = [name.removeprefix("mw_") for name in units if name.startswith("mw_")]
    fuel_at_full_load = sum(units[f"heat_rate_{n}"] * units[f"mw_{n}"] for n in steps)
    available = read(folder, "availability").set_axis(network.snapshots) / units.capacity_mw
    network.add(
        "Generator",
        units.index,
        bus=units.node,
        p_nom=units.capacity_mw,
        p_max_pu=available[units.index].fillna(1).clip(0, 1),
        marginal_cost=units.variable_cost + fuel_price * fuel_at_full_load / units.capacity_mw,
        committable=units.min_stable_load_mw > 0,
        p_min_pu=units.min_stable_load_mw / units.capacity_mw,
        stand_by_cost=units.no_load_fuel * fuel_price,
        start_up_cost=units.start_fuel * fuel_price,
        min_up_time=np.ceil(units.min_up_hours).astype(int),
        min_down_time=np.ceil(units.min_down_hours).astype(int),
        up_time_before=168,  # so that each unit may run with no start, or stop, at once
    )
    return network


def commitment(folder, days="inf"):
    """Each day with a look-ahead. PyPSA takes the units' state from the hours already solved."""
    network = fleet(folder)
    hours = round(min(24 * float(days), len(network.snapshots)))
    for first in range(0, hours, 24):
        end = min(first + 24, hours) + min(LOOK_AHEAD_HOURS, hours)
        solve(network, network.snapshots[first:end], mip_rel_gap=GAP)


if __name__ == "__main__":
    {"month": month, "commitment": commitment}[sys.argv[1]](*sys.argv[2:])
