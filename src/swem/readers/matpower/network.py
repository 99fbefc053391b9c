"""Buses, generators and branches as a case. Ids are bus numbers, `G<row>` and `L<row>`."""

import math
from collections.abc import Callable, Iterable
from typing import Any, Literal, get_args

from openswem.decoding import convert
from openswem.engine.case import Case
from openswem.engine.parameters import Parameters
from openswem.faults import BadInput
from swem.readers.matpower.costs import offer
from swem.readers.matpower.matrices import MAX_FAULTS, Row, read_matrices

DcModel = Literal["matpower", "powermodels"]
DC_MODELS = get_args(DcModel)
ENGINE_BASE_MVA = 100
UNLIMITED_MW = 1e7
ISOLATED = 4

# MATPOWER's own names for the columns, counted from 0.
BUS_I, BUS_TYPE, PD, GS = 0, 1, 2, 4
GEN_BUS, GEN_STATUS, PMAX, PMIN = 0, 7, 8, 9
F_BUS, T_BUS, BR_R, BR_X, RATE_A, TAP, SHIFT, BR_STATUS, ANGMIN = 0, 1, 2, 3, 5, 8, 9, 10, 11
DC_STATUS = 2

Fields = dict[str, Any]


def matpower_case(text: str, dc_model: DcModel) -> Case:
    matrices = read_matrices(text)
    bases, costs = matrices["baseMVA"], matrices["gencost"]
    if len(bases) != 1 or not 0 < bases[0].values[0] < math.inf:
        raise BadInput("mpc.baseMVA must be one positive number")
    if len(costs) not in (len(matrices["gen"]), 2 * len(matrices["gen"])):  # then reactive costs
        raise BadInput(f"mpc.gencost has {len(costs)} rows for {len(matrices['gen'])} generators")
    network = _Network(bases[0].values[0], dc_model, costs)
    loads = network.each(matrices["bus"], "bus row", network.bus)
    generators = network.each(matrices["gen"], "generator", network.generator)
    lines = network.each(matrices["branch"], "branch", network.branch)
    network.each(matrices["dcline"], "DC line", _refuse_dc_line)
    if network.faults:
        raise BadInput(network.faults)
    case = {
        "format": 1,
        "nodes": [_node(number) for number in network.live],
        "load_mw": {load["node"]: load["mw"] for load in loads},
        "generators": generators,
        "lines": lines,
        "parameters": _parameters(generators),
    }
    return convert(case, Case)


class _Network:
    """Each method turns a row into fields, or None if it is out of service, or refuses it."""

    def __init__(self, base_mva: float, dc_model: DcModel, costs: list[Row]) -> None:
        self.base_mva, self.dc_model, self.costs = base_mva, dc_model, costs
        self.live: dict[float, bool] = {}  # by bus number
        self.faults: list[str] = []

    def each(
        self, rows: list[Row], what: str, read: Callable[[int, list[float]], Fields | None]
    ) -> list[Fields]:
        found = []
        for number, row in enumerate(rows, 1):
            try:
                if fields := read(number, row.values):
                    found.append(fields)
            except (ValueError, ArithmeticError) as error:
                if len(self.faults) < MAX_FAULTS:
                    self.faults.append(f"line {row.line}: {what} {number}: {error}")
        return found

    def bus(self, _: int, bus: list[float]) -> Fields | None:
        number = bus[BUS_I]
        if not (number.is_integer() and 0 <= number < 1e15):
            raise ValueError(f"{number:g} is not a bus number")
        if number in self.live:
            raise ValueError(f"bus {_node(number)} is listed twice")
        self.live[number] = bus[BUS_TYPE] != ISOLATED
        _require_finite(BUS_TYPE=bus[BUS_TYPE], PD=bus[PD], GS=bus[GS])
        mw = bus[PD] + bus[GS]  # a shunt draws GS MW at 1 p.u.
        return {"node": _node(number), "mw": mw} if mw and self.live[number] else None

    def generator(self, number: int, gen: list[float]) -> Fields | None:
        _require_finite(GEN_STATUS=gen[GEN_STATUS])
        if not self._are_live([gen[GEN_BUS]]) or gen[GEN_STATUS] <= 0:
            return None
        _require_finite(PMAX=gen[PMAX], PMIN=gen[PMIN])
        if gen[PMIN] > gen[PMAX]:
            raise ValueError(f"PMIN {gen[PMIN]:g} is above PMAX {gen[PMAX]:g}")
        cost = self.costs[number - 1]
        try:
            blocks = offer(cost.values, gen[PMIN], gen[PMAX])
        except ValueError as error:
            raise ValueError(f"its cost on line {cost.line}: {error}") from None
        fields = {"id": f"G{number}", "node": _node(gen[GEN_BUS]), "min_output_mw": gen[PMIN]}
        return fields | blocks

    def branch(self, number: int, branch: list[float]) -> Fields | None:
        _require_finite(BR_STATUS=branch[BR_STATUS])
        if not self._are_live([branch[F_BUS], branch[T_BUS]]) or branch[BR_STATUS] <= 0:
            return None
        r, x = branch[BR_R], branch[BR_X]
        _require_finite(BR_R=r, BR_X=x, TAP=branch[TAP], SHIFT=branch[SHIFT])
        if self.dc_model == "matpower":
            reactance, shift = x * (branch[TAP] or 1), branch[SHIFT]
        elif r and not x:
            return None  # x / (r² + x²) is zero: it carries nothing
        else:
            reactance, shift = x and (r * r + x * x) / x, 0.0
        reactance *= ENGINE_BASE_MVA / self.base_mva
        return {
            "id": f"L{number}",
            "from": _node(branch[F_BUS]),
            "to": _node(branch[T_BUS]),
            "reactance_pu": reactance,
            "phase_shift_deg": shift,
        } | _ratings(branch, reactance, shift)

    def _are_live(self, buses: list[float]) -> bool:
        if unknown := [bus for bus in buses if bus not in self.live]:
            raise ValueError(f"bus {unknown[0]:.15g} is not in mpc.bus")
        return all(self.live[bus] for bus in buses)


def _ratings(branch: list[float], reactance: float, shift: float) -> Fields:
    """RATE_A (0: unlimited), or less where a limit on the angle difference binds first."""
    if not branch[RATE_A] >= 0:
        raise ValueError(f"RATE_A is {branch[RATE_A]:g}")
    forward = reverse = min(branch[RATE_A] or UNLIMITED_MW, UNLIMITED_MW)
    angles = branch[ANGMIN : ANGMIN + 2]
    if len(angles) == 2 and any(angles) and reactance:
        if not angles[0] <= shift <= angles[1]:
            raise ValueError("ANGMIN and ANGMAX must allow a flow of zero")
        flows = (
            ENGINE_BASE_MVA * math.radians(angle - shift) / reactance
            for angle in (math.copysign(math.inf, a) if abs(a) >= 360 else a for a in angles)
        )
        low, high = sorted(flows)
        forward, reverse = min(forward, abs(high)), min(reverse, abs(low))
    if forward != reverse:
        return {"rating_mw": forward, "reverse_rating_mw": reverse}
    return {"rating_mw": forward} if forward < UNLIMITED_MW else {}


def _parameters(generators: Iterable[Fields]) -> Fields:
    """A file in a smaller currency must not have its load shed to save on costly units."""
    prices = (abs(block["price"]) for each in generators for block in each["energy"])
    voll = min(10 * max(prices, default=0), 1e6)
    return {"voll": voll, "cdc": -voll} if voll > Parameters().voll else {}


def _refuse_dc_line(_: int, line: list[float]) -> None:
    if line[DC_STATUS]:
        raise ValueError("DC lines are not modelled: set its status to 0 to clear without it")


def _require_finite(**columns: float) -> None:
    if bad := [f"{name} is {value}" for name, value in columns.items() if not math.isfinite(value)]:
        raise ValueError(", ".join(bad))


def _node(bus: float) -> str:
    return str(int(bus))
