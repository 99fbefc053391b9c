"""Buses and branches. Nodes are named by bus number, and lines `L<row>`."""

import math
from collections import defaultdict
from typing import Literal, get_args

from swem.readers.matpower.matrices import Fields, Matrices, require_finite

DcModel = Literal["matpower", "powermodels"]
DC_MODELS = get_args(DcModel)
ENGINE_BASE_MVA = 100
UNLIMITED_MW = 1e7
REFERENCE, ISOLATED = 3, 4

# MATPOWER's own names for the columns, counted from 0.
BUS_I, BUS_TYPE, PD, GS, VA = 0, 1, 2, 4, 8
F_BUS, T_BUS, BR_R, BR_X, RATE_A, TAP, SHIFT, BR_STATUS, ANGMIN = 0, 1, 2, 3, 5, 8, 9, 10, 11

_OPPOSED = (
    "transformers that face a parallel branch, read as written, though PowerModels turns some"
    " round and scales their impedance by the tap squared"
)


class Network:
    def __init__(self, matrices: Matrices, dc_model: DcModel) -> None:
        self.matrices, self.dc_model = matrices, dc_model
        self.live: dict[float, bool] = {}  # by bus number, in the file's order
        self.reference_angles: dict[str, float] = {}  # by node, in radians
        self.forced_flows: dict[str, tuple[float, float]] = {}  # limits that rule out a flow of 0
        self.remarks: dict[str, list[str]] = defaultdict(list)  # what is to be noted, and of whom
        self.load_mw = dict(matrices.each("bus", "bus row", self._bus))

    def read_lines(self) -> list[Fields]:
        lines = self.matrices.each("branch", "branch", self._branch)
        if self.dc_model == "powermodels":
            ends = {(line["from"], line["to"]) for line in lines}
            for line in (each for each in lines if (each["to"], each["from"]) in ends):
                if self.matrices.row("branch", int(line["id"][1:])).values[TAP] not in (0, 1):
                    self.remarks[_OPPOSED].append(line["id"])
        return lines

    def is_in_service(self, name: str, status: float, *buses: float) -> bool:
        require_finite(status=status)
        if unknown := [bus for bus in buses if bus not in self.live]:
            raise ValueError(f"bus {unknown[0]:.15g} is not in mpc.bus")
        if status <= 0:
            self.remarks["out of service"].append(name)
        elif not all(self.live[bus] for bus in buses):
            self.remarks["left out, as attached to an isolated bus"].append(name)
            return False
        return status > 0

    def _bus(self, _: int, bus: list[float]) -> tuple[str, float] | None:
        number, kind = bus[BUS_I], bus[BUS_TYPE]
        if not (number.is_integer() and 0 <= number < 1e15):
            raise ValueError(f"{number:g} is not a bus number")
        if number in self.live:
            raise ValueError(f"bus {node(number)} is listed twice")
        self.live[number] = kind != ISOLATED
        require_finite(PD=bus[PD], GS=bus[GS])
        if kind not in (1, 2, REFERENCE, ISOLATED):
            raise ValueError(f"BUS_TYPE is {kind:g}, and must be 1, 2, 3 or 4")
        if kind == ISOLATED:
            self.remarks["isolated buses, left out with their load"].append(node(number))
            return None
        if kind == REFERENCE:
            degrees = bus[VA] if len(bus) > VA else 0.0
            require_finite(VA=degrees)
            self.reference_angles[node(number)] = math.radians(degrees)
        mw = bus[PD] + bus[GS]  # a shunt draws GS MW at 1 p.u.
        return (node(number), mw) if mw else None

    def _branch(self, number: int, branch: list[float]) -> Fields | None:
        name = f"L{number}"
        if not self.is_in_service(name, branch[BR_STATUS], branch[F_BUS], branch[T_BUS]):
            return None
        r, x = branch[BR_R], branch[BR_X]
        require_finite(BR_R=r, BR_X=x, TAP=branch[TAP], SHIFT=branch[SHIFT])
        if self.dc_model == "matpower":
            reactance, shift = x * (branch[TAP] or 1), branch[SHIFT]
        elif r and not x:
            self.remarks["left out, as x / (r² + x²) is zero"].append(name)
            return None
        else:
            reactance, shift = x and (r * r + x * x) / x, 0.0
        if not reactance:
            self.remarks["of no reactance, so both ends have one angle"].append(name)
        reactance *= ENGINE_BASE_MVA / self.matrices.base_mva
        return {
            "id": name,
            "from": node(branch[F_BUS]),
            "to": node(branch[T_BUS]),
            "reactance_pu": reactance,
            "phase_shift_deg": shift,
        } | self._ratings(name, branch, reactance, shift)

    def _ratings(self, name: str, branch: list[float], reactance: float, shift: float) -> Fields:
        """RATE_A (0: unlimited), or less where a limit on the angle difference binds first."""
        if not branch[RATE_A] >= 0:
            raise ValueError(f"RATE_A is {branch[RATE_A]:g}")
        forward = reverse = min(branch[RATE_A] or UNLIMITED_MW, UNLIMITED_MW)
        angles = [] if self.matrices.is_version_1 else branch[ANGMIN : ANGMIN + 2]
        if len(angles) == 2 and any(angles) and reactance:
            if not angles[0] <= angles[1]:
                raise ValueError(f"ANGMIN {angles[0]:g} is not at or below ANGMAX {angles[1]:g}")
            low, high = sorted(
                ENGINE_BASE_MVA * math.radians(angle - shift) / reactance
                for angle in (math.copysign(math.inf, a) if abs(a) >= 360 else a for a in angles)
            )
            if low <= 0 <= high:
                forward, reverse = min(forward, high), min(reverse, abs(low))
            else:
                self.forced_flows[name] = low, high
        if forward != reverse:
            return {"rating_mw": forward, "reverse_rating_mw": reverse}
        return {"rating_mw": forward} if forward < UNLIMITED_MW else {}


def node(bus: float) -> str:
    return str(int(bus))
