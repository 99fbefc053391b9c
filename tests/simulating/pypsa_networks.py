"""Small networks that PyPSA exports and solves, for test_pypsa.py. Needs PyPSA, and not OpenSWEM.

python tests/simulating/pypsa_networks.py tests/data/pypsa.tar.xz

The archive has each network's export in NAME/, and PyPSA's prices and dispatch in NAME.json.
"""

import json
import logging
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pypsa

NETWORKS = {}
SOLVED_FIRST = {"expanded", "cyclic"}
LOAD_MW = [61.3, 118.7, 171.9, 243.1, 152.3, 87.7]


def network(build):
    NETWORKS[build.__name__] = build
    return build


def started(buses="ABC", v_nom=220.0, freq="h", start="2026-03-02", weighting=1.0):
    """Cheap power at A, dear power at the last bus, and the load there too."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range(start, periods=6, freq=freq) if freq else range(6))
    n.snapshot_weightings = n.snapshot_weightings * weighting
    n.add("Bus", list(buses), v_nom=v_nom)
    n.add("Generator", "cheap", bus=buses[0], p_nom=200, marginal_cost=20)
    n.add("Generator", "dear", bus=buses[-1], p_nom=300, marginal_cost=90)
    n.add("Load", "town", bus=buses[-1], p_set=LOAD_MW)
    return n


def triangle(**options):
    n = started(**options)
    n.add("Line", "AB", bus0="A", bus1="B", x=11.0, r=1.0, s_nom=500)
    n.add("Line", "BC", bus0="B", bus1="C", x=23.0, r=2.0, s_nom=500)
    n.add("Line", "AC", bus0="A", bus1="C", x=17.0, r=1.5, s_nom=100, s_max_pu=0.7)
    return n


@network
def half_hourly():
    return triangle(freq="30min", start="2026-03-02 22:30", weighting=0.5)


@network
def three_hourly():
    return triangle(freq="3h", start="1995-06-01 12:00", weighting=3.0)


@network
def undated():
    return triangle(freq=None, v_nom=1.0)


@network
def voltages():
    n = started("ABCD", [380.0, 380.0, 110.0, 110.0])
    n.add("Line", "0", bus0="A", bus1="B", x=30.0, s_nom=400)
    n.add("Line", "1", bus0="C", bus1="D", x=4.0, s_nom=70)
    n.add("Transformer", "0", bus0="A", bus1="C", x=0.12, s_nom=250, tap_ratio=1.08)
    n.add("Transformer", "1", bus0="B", bus1="D", x=0.1, s_nom=160, phase_shift=2.5)
    return n


@network
def types():
    n = started("ABCD", [380.0, 380.0, 110.0, 110.0])
    bundle = "Al/St 240/40 4-bundle 380.0"
    n.add("Line", "AB", bus0="A", bus1="B", type=bundle, length=150, num_parallel=2, s_nom=400)
    n.add("LineType", "own", x_per_length=0.37, r_per_length=0.1)
    n.add("Line", "CD", bus0="C", bus1="D", type="own", length=12, s_nom=55)
    kind = "160 MVA 380/110 kV"
    n.add("Transformer", "AC", bus0="A", bus1="C", type=kind, tap_position=4, num_parallel=2)
    n.add("Transformer", "BD", bus0="B", bus1="D", type=kind)
    return n


@network
def limits():
    n = triangle()
    n.lines_t.s_max_pu["AC"] = [0.3, 0.9, 0.9, 1.0, 0.55, 0.0]
    n.lines.loc["AB", "v_ang_max"] = 0.6
    n.add("Line", "off", bus0="A", bus1="C", x=1.0, s_nom=900, active=False)
    n.add("Generator", "mid", bus="B", p_nom=40, marginal_cost=41)
    return n


@network
def dc_grid():
    n = triangle()
    n.buses["carrier"] = "DC"
    n.lines["r"] = [3.0, 0.5, 1.0]
    return n


@network
def links():
    n = started("ABCDE")
    n.add("Generator", ["b", "c", "d"], bus=list("BCD"), p_nom=80, marginal_cost=[35, 50, 5])
    n.add("Link", "one way", bus0="A", bus1="E", p_nom=90, p_max_pu=[1, 1, 0.5, 1, 0.2, 1])
    n.add("Link", "both", bus0="E", bus1="B", p_nom=60, p_min_pu=-0.5)
    n.add("Link", "back", bus0="E", bus1="C", p_nom=50, p_min_pu=[-1, -0.4] * 3, p_max_pu=0)
    n.add("Link", "fixed", bus0="D", bus1="E", p_nom=30, p_set=[10, 20, 5, 10, 25, 15])
    return n


@network
def lossy_link():
    n = started("AB")
    n.add("Link", "cable", bus0="A", bus1="B", p_nom=150, efficiency=0.95, marginal_cost=1.5)
    return n


@network
def loads():
    n = triangle()
    n.add("Load", "works", bus="C", p_set=14.25)
    n.add("Load", "roofs", bus="B", p_set=[5, -12.34, -40, -33.3, 0, 8])
    n.add("Load", "mill", bus="A", p_set=7, sign=1)
    n.add("Load", "closed", bus="C", p_set=400, active=False)
    return n


@network
def generators():
    n = started("A")
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Generator", "gas", bus="A", p_nom=50, marginal_cost=10, carrier="gas", efficiency=0.4)
    n.add("Generator", "must", bus="A", p_nom=40.04, p_min_pu=0.25, marginal_cost=60)
    n.add("Generator", "river", bus="A", p_nom=20, p_set=[3.33, 7, 9, 11, 2, 0], marginal_cost=99)
    n.add("Generator", "import", bus="A", p_nom=70, marginal_cost=[-4, 15.5, 95, 17.25, 18, 12])
    n.add("Generator", "sun", bus="A", p_nom=60, p_max_pu=[0, 0.123, 0.5, 0.9, 0.31, 0])
    n.add("Generator", "idle", bus="A", p_nom=0)
    n.generators.loc["cheap", "p_max_pu"] = 0.2
    return n


@network
def signs():
    n = started("A")
    n.generators.loc["dear", "p_nom"] = 20
    n.add("Generator", "shed", bus="A", p_nom=1e9, sign=1e-3, marginal_cost=10)
    n.add("Generator", "smelter", bus="A", p_nom=100, sign=-1, marginal_cost=-45)
    n.add("Generator", "abroad", bus="A", p_nom=10, p_min_pu=-1, marginal_cost=30)
    return n


@network
def quadratic():
    n = started("A")
    n.generators.loc["cheap", "marginal_cost_quadratic"] = 0.05
    return n


@network
def names():
    odd = ["=1+1", "Zürich, Süd", "Total", "1.0", 'a "b"', " padded ", "-", "#N/A", "date", "007"]
    n = started(odd)
    n.add("Generator", [*odd, "RETAILER"], bus=[*odd, "-"], p_nom=5, marginal_cost=range(21, 32))
    n.generators_t.p_max_pu[odd] = 0.5
    n.add("Load", odd, bus=odd, p_set=1.0)
    n.add("Line", odd[1:], bus0=odd[:-1], bus1=odd[1:], x=5.0, s_nom=160)
    return n


@network
def committed():
    n = started("A", freq="2h", weighting=2.0)
    n.generators.loc["cheap", "p_nom"] = 100
    data = {"bus": "A", "committable": True, "p_min_pu": 0.4, "stand_by_cost": 50}
    n.add("Generator", "on", p_nom=50, marginal_cost=120, min_up_time=3, **data)
    off = {"up_time_before": 0, "down_time_before": 1, "start_up_cost": 700, "shut_down_cost": 100}
    n.add("Generator", "off", p_nom=100, marginal_cost=30, min_down_time=4, **off, **data)
    return n


@network
def ramps():
    n = started("A")
    limits = {"ramp_limit_up": 0.3, "ramp_limit_down": 0.6, "p_init": 40}
    n.add("Generator", "slow", bus="A", p_nom=200, marginal_cost=10, **limits)
    return n


@network
def storage():
    n = started("A")
    gains = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8, "state_of_charge_initial": 10}
    n.add("StorageUnit", "cheap", bus="A", p_nom=20, max_hours=2, p_min_pu=-0.5, **gains)
    n.add("Store", "tank", bus="A", e_nom=8, e_min_pu=0.25, e_initial=4)
    n.add("Bus", "cells", carrier="battery")
    n.add("Store", "cells", bus="cells", e_nom=30)
    n.add("Link", "out", bus0="cells", bus1="A", p_nom=10, efficiency=0.9)
    n.add("Link", "in", bus0="A", bus1="cells", p_nom=6, efficiency=0.95)
    return n


@network
def cyclic():
    n = started("A")
    water = {"inflow": [1, 2, 3, 1, 2, 3], "standing_loss": 0.01, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "lake", bus="A", p_nom=30, max_hours=4, **water)
    return n


@network
def expandable():
    n = triangle()
    new = {"p_nom_extendable": True, "capital_cost": 100, "p_nom_max": 25}
    n.add("Generator", "new", bus="C", marginal_cost=5, **new)
    return n


@network
def expanded():
    return expandable()


@network
def sectors():
    n = started("A")
    n.add("Bus", "heat", carrier="heat")
    n.add("Load", "homes", bus="heat", p_set=30)
    n.add("Link", "pump", bus0="A", bus1="heat", p_nom=20, efficiency=3)
    n.add("Carrier", "coal", co2_emissions=0.3)
    n.generators.loc["cheap", ["carrier", "e_sum_max"]] = "coal", 5000
    n.add("GlobalConstraint", "cap", sense="<=", constant=1e4)
    return n


@network
def investment_periods():
    n = started("A")
    n.set_investment_periods([2030, 2040])
    return n


def make(folder):
    for name, build in NETWORKS.items():
        n = build()
        if name not in SOLVED_FIRST:
            n.export_to_csv_folder(folder / name)
        if name == "investment_periods":
            continue
        options = {"log_to_console": False, "include_objective_constant": False}
        assert n.optimize(solver_name="highs", **options)[1] == "optimal", name
        if name in SOLVED_FIRST:
            n.export_to_csv_folder(folder / name)
        solution = {
            "objective": n.objective,
            "prices": n.buses_t.marginal_price.round(4).to_dict("list"),
            "dispatch": n.generators_t.p.round(4).to_dict("list"),
        }
        (folder / f"{name}.json").write_text(json.dumps(solution))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as scratch:
        make(Path(scratch))
        owner = {"owner": "root", "group": "root"}
        shutil.make_archive(sys.argv[1].removesuffix(".tar.xz"), "xztar", scratch, **owner)
