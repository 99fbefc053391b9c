"""D.17.3.5 to D.17.4: limits on the reserve and curtailment that loads provide."""

from collections.abc import Sequence

from openswem.engine.algebra import Expression, total
from openswem.engine.case import Load
from openswem.engine.program import Program, big_m


def add_to(program: Program) -> None:
    case = program.case
    for zone in case.load_zones:
        loads = [load for load in case.loads if load.zone == zone.id]
        limit_response(program, loads, zone.response_max_mw, clause="D.17.3.6", about=zone.id)
    if case.load_response_max_mw is not None:
        limit_response(program, case.loads, case.load_response_max_mw, clause="D.17.4.1", about="")
    for name, reserve_class in case.reserve_classes.items():
        if reserve_class.load_share_max is not None:
            limit_share_of_risk(program, name, reserve_class.load_share_max)
    for load in case.loads:
        if load.bid:
            for name in load.reserve:
                curtail_or_give_reserve(program, load, name)


def load_reserve(program: Program, loads: Sequence[Load], name: str | None) -> Expression:
    """D.17.3.5: return the total raw reserve of these loads in one class."""
    offers = {} if name is None else program.reserve[name]
    return total(offers[load.id].total for load in loads if load.id in offers)


def limit_response(
    program: Program, loads: Sequence[Load], max_mw: float, clause: str, about: str
) -> None:
    """D.17.3.6, D.17.4.1: limit curtailment plus any one class of reserve, by zone or in total."""
    curtailed = total(program.curtailed[load.id] for load in loads if load.bid)
    classes: list[str | None] = list(program.reserve)
    for name in classes or [None]:
        program.require(
            load_reserve(program, loads, name) + curtailed <= max_mw,
            clause=clause,
            about=about,
            reserve_class=name,
        )


def limit_share_of_risk(program: Program, name: str, share: float) -> None:
    """D.17.3.7: interruptible load covers at most a share of the risk."""
    program.require(
        load_reserve(program, program.case.loads, name) <= share * program.risk[name],
        clause="D.17.3.7",
        reserve_class=name,
    )


def curtail_or_give_reserve(program: Program, load: Load, name: str) -> None:
    """D.17.4.2: a load is curtailed or provides reserve, never both."""
    reserve = program.reserve[name][load.id]
    curtailable = program.binary("curtailable", load.id)
    program.require(
        program.curtailed[load.id] <= big_m(program.purchase[load.id].offered_mw) * curtailable,
        clause="D.17.4.2.1",
        about=load.id,
        reserve_class=name,
    )
    program.require(
        reserve.total <= big_m(reserve.offered_mw) * (1 - curtailable),
        clause="D.17.4.2.2",
        about=load.id,
        reserve_class=name,
    )
