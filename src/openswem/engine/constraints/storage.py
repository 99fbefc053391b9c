"""D.19A: a storage facility has the energy, and the room, for everything it is scheduled to do.

Its schedule is one signed variable, so it cannot charge and discharge at once. Its other
constraints are those of a generator.
"""

from math import inf

from openswem.engine.algebra import Expression, Sum, Variable
from openswem.engine.case import CONTINGENCY, PRIMARY, Storage, total_mw
from openswem.engine.program import OfferVariables, Program, big_m


def add_to(program: Program) -> None:
    for storage in program.case.storage:
        keep_energy_for_services(program, storage)
        keep_room_to_charge(program, storage)


def scheduled_or_zero(offers: dict[str, OfferVariables], storage: Storage) -> Expression:
    return offers[storage.id].total if storage.id in offers else Sum({})


def add_drain_rate(program: Program, storage: Storage) -> Variable:
    """Add a variable for the rate at which the stored energy falls, net of efficiency losses.

    That rate is convex in the schedule, so two linear lower bounds describe it.
    """
    schedule = program.generation[storage.id].total
    rate = program.variable("drain", storage.id, low=-inf)
    program.require(
        schedule / storage.discharge_efficiency <= rate,
        clause="D.19A.discharging",
        about=storage.id,
    )
    program.require(
        schedule * storage.charge_efficiency <= rate, clause="D.19A.charging", about=storage.id
    )
    return rate


def keep_energy_for_services(program: Program, storage: Storage) -> None:
    """D.19A.1 to D.19A.3: the charge lasts 10 minutes of primary reserve and 30 of contingency."""
    primary = scheduled_or_zero(program.reserve.get(PRIMARY, {}), storage)
    contingency = scheduled_or_zero(program.reserve.get(CONTINGENCY, {}), storage)
    regulation, rate = (
        scheduled_or_zero(program.regulation, storage),
        add_drain_rate(program, storage),
    )
    for clause, reserve, hours in (
        ("D.19A.1", primary / 3 + 2 * contingency / 3, 1 / 2),
        ("D.19A.2", primary, 1 / 6),
        ("D.19A.3", contingency, 1 / 2),
    ):
        needed_mw = rate + (regulation + reserve) / storage.discharge_efficiency
        program.require(
            needed_mw <= storage.stored_mwh / hours,
            clause=clause,
            about=storage.id,
            violation="facility",
        )


def keep_room_to_charge(program: Program, storage: Storage) -> None:
    """D.19A.4: charging and regulating down do not overfill the store.

    The schedule counts at the charging efficiency or at the discharging one. Either row alone is
    safe in both directions. So a binary variable chooses between the two only where the room made
    by discharging could let the facility provide more regulation.
    """
    charging, discharging = storage.charge_efficiency, 1 / storage.discharge_efficiency
    schedule, room_mw = program.generation[storage.id].total, 2 * storage.room_mwh
    filling = charging * scheduled_or_zero(program.regulation, storage)
    offer = program.regulation.get(storage.id)
    forms = {"": filling - charging * schedule}
    if offer and charging < discharging and charging * offer.offered_mw > room_mw:
        is_discharging = program.binary("discharging", storage.id)
        big_m_mw = big_m(offer.offered_mw + discharging * total_mw(storage.charge))
        forms[""] -= big_m_mw * is_discharging
        forms["discharging"] = filling - discharging * schedule - big_m_mw * (1 - is_discharging)
    for part, needed_mw in forms.items():
        program.require(
            needed_mw <= room_mw,
            clause="D.19A.4",
            about=storage.id,
            part=part,
            violation="facility",
        )
