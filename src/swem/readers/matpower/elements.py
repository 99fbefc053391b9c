"""Converts MATPOWER's buses, branches, generators and DC lines into the parts of a case.

Nodes are named by bus number. Lines, generators and DC lines are named by row, as `L1`, `G1` and
`DC1`. A cost curve becomes offer blocks and a quadratic term.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import accumulate, dropwhile, pairwise
from typing import Literal, get_args

from swem.readers.matpower.matrices import Fields, Matrices, require_finite

DcModel = Literal["matpower", "powermodels"]
DC_MODELS = get_args(DcModel)
ENGINE_BASE_MVA = 100
UNLIMITED_MW = 1e7
REFERENCE, ISOLATED = 3, 4  # values of BUS_TYPE

# The columns of mpc.bus and mpc.branch, by MATPOWER's names, counted from 0.
BUS_I, BUS_TYPE, PD, GS, VA = 0, 1, 2, 4, 8
F_BUS, T_BUS, BR_R, BR_X, RATE_A, TAP, SHIFT, BR_STATUS, ANGMIN = 0, 1, 2, 3, 5, 8, 9, 10, 11

_OPPOSED_TRANSFORMERS_NOTE = (
    "transformers that face a parallel branch, read as written, though PowerModels reverses some"
    " and scales their impedance by the tap squared"
)

PIECEWISE_LINEAR, POLYNOMIAL = 1, 2  # cost models
BLOCKS_PER_CURVE = 32  # for a cubic or higher cost, which MATPOWER's DC model does not accept
_ROUNDING = 1e-3  # $/MWh; published curves are convex only to the digits that they print
_NOT_CONVEX = "the marginal cost falls as output rises; only a convex cost can clear"

INFINITE_MW = 5e6  # replaces Inf; twice this is the widest block that a case allows

# The columns of mpc.gen and mpc.dcline, by MATPOWER's names, counted from 0.
GEN_BUS, GEN_STATUS, PMAX, PMIN = 0, 7, 8, 9
DC_F_BUS, DC_T_BUS, DC_STATUS, DC_PMIN, DC_PMAX, LOSS0, LOSS1 = 0, 1, 2, 9, 10, 15, 16


class Network:
    """The buses and branches of a MATPOWER case."""

    def __init__(self, matrices: Matrices, dc_model: DcModel) -> None:
        self.matrices, self.dc_model = matrices, dc_model
        self.live: dict[float, bool] = {}  # by bus number, in file order: False if isolated
        self.reference_angles: dict[str, float] = {}  # by node, in radians
        # By line: the flow limits implied by its angle limits, if they exclude a flow of 0.
        self.forced_flows: dict[str, tuple[float, float]] = {}
        # By note: the names of the elements to which it applies.
        self.remarks: dict[str, list[str]] = defaultdict(list)
        self.load_mw = dict(matrices.read_rows("bus", "bus row", self._bus))

    def read_lines(self) -> list[Fields]:
        """Return the branches that are in service, as lossless lines."""
        lines = self.matrices.read_rows("branch", "branch", self._branch)
        if self.dc_model == "powermodels":
            ends = {(line["from"], line["to"]) for line in lines}
            for line in (each for each in lines if (each["to"], each["from"]) in ends):
                if self.matrices.row("branch", int(line["id"][1:])).values[TAP] not in (0, 1):
                    self.remarks[_OPPOSED_TRANSFORMERS_NOTE].append(line["id"])
        return lines

    def is_in_service(self, name: str, status: float, *buses: float) -> bool:
        """Return whether an element is in service, and note it if it is not."""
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
            raise ValueError(f"BUS_TYPE is {kind:g}, but must be 1, 2, 3 or 4")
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
            self.remarks["lines with no reactance, so both ends have the same angle"].append(name)
        reactance *= ENGINE_BASE_MVA / self.matrices.base_mva
        return {
            "id": name,
            "from": node(branch[F_BUS]),
            "to": node(branch[T_BUS]),
            "reactance_pu": reactance,
            "phase_shift_deg": shift,
        } | self._ratings(name, branch, reactance, shift)

    def _ratings(self, name: str, branch: list[float], reactance: float, shift: float) -> Fields:
        """Return a line's ratings: RATE_A (0 is unlimited), or less if its angle limits bind."""
        if not branch[RATE_A] >= 0:
            raise ValueError(f"RATE_A is {branch[RATE_A]:g}, but must be 0 or more")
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
    """Return the name of the node for a bus number."""
    return str(int(bus))


class Cost:
    """The cost curve in one row of `gencost` or `dclinecost`, in $/h."""

    def __init__(self, row: Sequence[float]) -> None:
        model, _startup, _shutdown, count, *terms = row
        if model not in (PIECEWISE_LINEAR, POLYNOMIAL):
            raise ValueError(
                f"cost model {model:g} is neither 1 (piecewise linear) nor 2 (polynomial)"
            )
        while terms and math.isnan(terms[-1]):  # a row shorter than the others
            terms.pop()
        needed = count * (2 if model == PIECEWISE_LINEAR else 1)
        if not (count.is_integer() and 0 <= needed <= len(terms)):
            raise ValueError(f"NCOST is {count:g}, but {len(terms)} values follow it")
        self.has_spare_terms, terms = any(terms[int(needed) :]), terms[: int(needed)]
        if not all(map(math.isfinite, terms)):
            raise ValueError("the cost is not a finite number")
        self.coefficients: list[float] = []  # highest power first
        self.corners: list[float] = []
        if model == PIECEWISE_LINEAR:
            self.corners = terms[::2]
            self.at = _piecewise(list(zip(terms[::2], terms[1::2], strict=True)))
        else:
            self.coefficients = list(dropwhile(lambda term: not term, terms))
            self.at = self._polynomial

    @property
    def is_above_quadratic(self) -> bool:
        return len(self.coefficients) > 3

    def offer(self, start_mw: float, min_mw: float, max_mw: float, cuts: int | None) -> Fields:
        """Return the curve as blocks from `start_mw`, with constant and quadratic terms.

        With `cuts`, a quadratic or higher cost is approximated by that many blocks.
        """
        is_cut = self.is_above_quadratic or (cuts and len(self.coefficients) == 3)
        if self.corners or is_cut:
            count = cuts or BLOCKS_PER_CURVE
            even = [min_mw + n * (max_mw - min_mw) / count for n in range(1, count)]
            return self._in_pieces(start_mw, min_mw, max_mw, self.corners or even)
        square, price, constant = [0.0, 0.0, 0.0, *self.coefficients][-3:]
        if min_mw == max_mw:  # for a fixed output, use the tangent at that point
            price, constant = price + 2 * square * min_mw, constant - square * min_mw**2
            square = 0.0
        if square < 0:
            raise ValueError(_NOT_CONVEX)
        return {
            "blocks": [{"price": price, "mw": max_mw - start_mw}],
            "constant_cost": constant + price * start_mw,
            "quadratic_cost": square,
        }

    def _in_pieces(
        self, start_mw: float, min_mw: float, max_mw: float, corners: list[float]
    ) -> Fields:
        """Return a piecewise-linear approximation that is exact at the ends of every block."""
        points = sorted({min_mw, max_mw, *(mw for mw in corners if min_mw < mw < max_mw)})
        spans = list(pairwise(points)) or [(min_mw, min_mw + 1)]
        slopes = [(self.at(high) - self.at(low)) / (high - low) for low, high in spans]
        if not all(map(math.isfinite, slopes)):
            raise ValueError("the cost is not a finite number")
        if any(later < earlier - _ROUNDING for earlier, later in pairwise(slopes)):
            raise ValueError(_NOT_CONVEX)
        prices = [round(price, 9) for price in accumulate(slopes, max)]
        # The first block also covers the output up to the minimum, which always clears.
        edges = pairwise([start_mw, *(points[1:] or points)])
        return {
            "blocks": [
                {"price": price, "mw": high - low}
                for price, (low, high) in zip(prices, edges, strict=True)
            ],
            "constant_cost": self.at(min_mw) - prices[0] * (min_mw - start_mw),
        }

    def _polynomial(self, mw: float) -> float:
        total = 0.0
        for coefficient in self.coefficients:
            total = total * mw + coefficient
        return total


def _piecewise(points: list[tuple[float, float]]) -> Callable[[float], float]:
    """Return a piecewise-linear function.

    As in MATPOWER, the end pieces extend past the points.
    """
    pieces = list(pairwise(points))
    if not pieces or any(low[0] >= high[0] for low, high in pieces):
        raise ValueError("a piecewise cost needs two or more points, in rising order of MW")
    inner_mw = [mw for mw, _ in points[1:-1]]

    def cost(mw: float) -> float:
        (x0, y0), (x1, y1) = pieces[bisect_left(inner_mw, mw)]
        return y0 + (y1 - y0) * (mw - x0) / (x1 - x0)

    return cost


class Facilities:
    """The generators and DC lines of a MATPOWER case."""

    def __init__(self, network: Network, blocks: int | None) -> None:
        self.network, self.matrices, self.blocks = network, network.matrices, blocks

    def read_generators(self) -> list[Fields]:
        """Return the generators that are in service, with their costs as offers."""
        matrices = self.matrices
        count, costs = len(matrices.matrix("gen")), len(matrices.matrix("gencost"))
        if costs not in (count, 2 * count):
            matrices.refuse("gencost", f"has {costs} rows for {count} generators")
            return []
        if costs > count:
            matrices.notes.append("not used: the costs of reactive power in mpc.gencost")
        return matrices.read_rows("gen", "generator", self._generator)

    def read_dc_lines(self) -> list[Fields]:
        """Return the DC lines that are in service, unless `toggle_dcline` turns them off."""
        matrices = self.matrices
        count, costs = len(matrices.matrix("dcline")), len(matrices.matrix("dclinecost"))
        if costs not in (0, count):
            matrices.refuse("dclinecost", f"has {costs} rows for {count} DC lines")
            return []
        if not matrices.toggled.get("dcline", True):
            matrices.notes.append("not used: mpc.dcline, which toggle_dcline turns off")
            return []
        return matrices.read_rows("dcline", "DC line", self._dc_line)

    def _generator(self, number: int, gen: list[float]) -> Fields | None:
        name = f"G{number}"
        if not self.network.is_in_service(name, gen[GEN_STATUS], gen[GEN_BUS]):
            return None
        lower, upper = self._range(name, gen[PMIN], gen[PMAX])
        offer = self._offer(name, "gencost", number, min(lower, 0.0), lower, upper)
        fields = {"id": name, "node": node(gen[GEN_BUS]), "min_output_mw": lower}
        return fields | {"energy": offer.pop("blocks")} | offer

    def _dc_line(self, number: int, line: list[float]) -> Fields | None:
        name = f"DC{number}"
        if not self.network.is_in_service(name, line[DC_STATUS], line[DC_F_BUS], line[DC_T_BUS]):
            return None
        if len(line) <= LOSS1:
            raise ValueError(f"has {len(line)} columns, but at least {LOSS1 + 1} are needed")
        fixed, share = line[LOSS0], line[LOSS1]
        require_finite(LOSS0=fixed)
        if not -1 < share < 1:
            raise ValueError(f"LOSS1 is {share:g}, but must be a share between -1 and 1")
        written = line[DC_PMIN], line[DC_PMAX]
        # MATPOWER applies a negative limit at the `to` end.
        limits = (mw if mw >= 0 else (mw + fixed) / (1 - share) for mw in written)
        lower, upper = self._range(name, *limits)
        offer: Fields = {"blocks": [{"price": 0.0, "mw": upper - lower}]}
        if self.matrices.matrix("dclinecost").size:
            offer = self._offer(name, "dclinecost", number, lower, lower, upper)
        ends = {"id": name, "from": node(line[DC_F_BUS]), "to": node(line[DC_T_BUS])}
        return ends | {"min_mw": lower, "fixed_loss_mw": fixed, "loss_share": share} | offer

    def _range(self, name: str, lower: float, upper: float) -> tuple[float, float]:
        if math.isnan(lower) or math.isnan(upper):
            require_finite(PMIN=lower, PMAX=upper)
        if lower > upper:
            raise ValueError(f"PMIN {lower:g} is above PMAX {upper:g}")
        if lower > INFINITE_MW or upper < -INFINITE_MW:
            raise ValueError(
                f"PMIN and PMAX force more than {INFINITE_MW:,.0f} MW, which is the limit"
            )
        if max(-lower, upper) > INFINITE_MW:
            self.network.remarks[f"unlimited, taken as {INFINITE_MW:,.0f} MW"].append(name)
        return max(lower, -INFINITE_MW), min(upper, INFINITE_MW)

    def _offer(
        self, name: str, matrix: str, number: int, start: float, lower: float, upper: float
    ) -> Fields:
        row = self.matrices.row(matrix, number)
        try:
            cost = Cost(row.values)
            offer = cost.offer(start, lower, upper, self.blocks)
        except ValueError as error:
            raise ValueError(f"its cost on line {row.line}: {error}") from None
        if cost.has_spare_terms:
            self.network.remarks["with cost terms past NCOST, which are not used"].append(name)
        if cost.is_above_quadratic:
            cut = f"cut into {self.blocks or BLOCKS_PER_CURVE} blocks"
            self.network.remarks[f"with a cubic or higher cost, {cut}"].append(name)
        return offer
