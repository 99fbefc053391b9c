"""Generators, named `G<row>`, and DC lines, named `DC<row>`."""

import math

from swem.readers.matpower.costs import BLOCKS_PER_CURVE, Cost
from swem.readers.matpower.matrices import Fields, require_finite
from swem.readers.matpower.network import Network, node

INFINITE_MW = 5e6  # stands in for Inf; both ways together, it is the widest block of a case

# MATPOWER's own names for the columns, counted from 0.
GEN_BUS, GEN_STATUS, PMAX, PMIN = 0, 7, 8, 9
F_BUS, T_BUS, DC_STATUS, DC_PMIN, DC_PMAX, LOSS0, LOSS1 = 0, 1, 2, 9, 10, 15, 16


class Facilities:
    def __init__(self, network: Network, blocks: int | None) -> None:
        self.network, self.matrices, self.blocks = network, network.matrices, blocks

    def read_generators(self) -> list[Fields]:
        matrices = self.matrices
        count, costs = len(matrices.matrix("gen")), len(matrices.matrix("gencost"))
        if costs not in (count, 2 * count):
            matrices.refuse("gencost", f"has {costs} rows for {count} generators")
            return []
        if costs > count:
            matrices.notes.append("not used: the costs of reactive power in mpc.gencost")
        return matrices.each("gen", "generator", self._generator)

    def read_dc_lines(self) -> list[Fields]:
        matrices = self.matrices
        count, costs = len(matrices.matrix("dcline")), len(matrices.matrix("dclinecost"))
        if costs not in (0, count):
            matrices.refuse("dclinecost", f"has {costs} rows for {count} DC lines")
            return []
        if not matrices.toggled.get("dcline", True):
            matrices.notes.append("not used: mpc.dcline, which toggle_dcline turns off")
            return []
        return matrices.each("dcline", "DC line", self._dc_line)

    def _generator(self, number: int, gen: list[float]) -> Fields | None:
        name = f"G{number}"
        if not self.network.is_in_service(name, gen[GEN_STATUS], gen[GEN_BUS]):
            return None
        least, most = self._range(name, gen[PMIN], gen[PMAX])
        offer = self._offer(name, "gencost", number, min(least, 0.0), least, most)
        fields = {"id": name, "node": node(gen[GEN_BUS]), "min_output_mw": least}
        return fields | {"energy": offer.pop("blocks")} | offer

    def _dc_line(self, number: int, line: list[float]) -> Fields | None:
        name = f"DC{number}"
        if not self.network.is_in_service(name, line[DC_STATUS], line[F_BUS], line[T_BUS]):
            return None
        if len(line) <= LOSS1:
            raise ValueError(f"{len(line)} columns, and at least {LOSS1 + 1} are needed")
        fixed, share = line[LOSS0], line[LOSS1]
        require_finite(LOSS0=fixed)
        if not -1 < share < 1:
            raise ValueError(f"LOSS1 is {share:g}, and must be a share between -1 and 1")
        written = line[DC_PMIN], line[DC_PMAX]
        # MATPOWER holds a negative limit at the `to` end.
        limits = (mw if mw >= 0 else (mw + fixed) / (1 - share) for mw in written)
        least, most = self._range(name, *limits)
        offer: Fields = {"blocks": [{"price": 0.0, "mw": most - least}]}
        if self.matrices.matrix("dclinecost").size:
            offer = self._offer(name, "dclinecost", number, least, least, most)
        ends = {"id": name, "from": node(line[F_BUS]), "to": node(line[T_BUS])}
        return ends | {"min_mw": least, "fixed_loss_mw": fixed, "loss_share": share} | offer

    def _range(self, name: str, least: float, most: float) -> tuple[float, float]:
        if math.isnan(least) or math.isnan(most):
            require_finite(PMIN=least, PMAX=most)
        if least > most:
            raise ValueError(f"PMIN {least:g} is above PMAX {most:g}")
        if least > INFINITE_MW or most < -INFINITE_MW:
            raise ValueError(f"PMIN and PMAX force more than {INFINITE_MW:,.0f} MW, the limit")
        if max(-least, most) > INFINITE_MW:
            self.network.remarks[f"unlimited, taken as {INFINITE_MW:,.0f} MW"].append(name)
        return max(least, -INFINITE_MW), min(most, INFINITE_MW)

    def _offer(
        self, name: str, matrix: str, number: int, start: float, least: float, most: float
    ) -> Fields:
        row = self.matrices.row(matrix, number)
        try:
            cost = Cost(row.values)
            offer = cost.offer(start, least, most, self.blocks)
        except ValueError as error:
            raise ValueError(f"its cost on line {row.line}: {error}") from None
        if cost.has_spare_terms:
            self.network.remarks["with cost terms past NCOST, which are not used"].append(name)
        if cost.is_above_quadratic:
            cut = f"cut into {self.blocks or BLOCKS_PER_CURVE} blocks"
            self.network.remarks[f"with a cubic or higher cost, {cut}"].append(name)
        return offer
