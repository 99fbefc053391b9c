"""D.19A: a storage facility holds the energy, and the room, for all that it is scheduled to do.

Its one signed schedule cannot charge and discharge at once. Its other rules are a generator's.
"""

from math import inf

from openswem.engine.algebra import Expression, Sum, Variable
from openswem.engine.case import CONTINGENCY, PRIMARY, Storage, total_mw
from openswem.engine.program import Offer, Program, big_m


def add_to(program: Program) -> None:
    for storage in program.case.storage:
        keep_energy_for_services(program, storage)
        keep_room_to_charge(program, storage)


def scheduled(offers: dict[str, Offer], storage: Storage) -> Expression:
    return offers[storage.id].total if storage.id in offers else Sum({})


def drain(program: Program, storage: Storage) -> Variable:
    """The rate at which the schedule empties the store: the larger of two lines that meet at 0."""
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
    """D.19A.1 to D.19A.3: primary reserve is held for 10 minutes, and contingency for 30."""
    primary = scheduled(program.reserve.get(PRIMARY, {}), storage)
    contingency = scheduled(program.reserve.get(CONTINGENCY, {}), storage)
    regulation, rate = scheduled(program.regulation, storage), drain(program, storage)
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

    The schedule counts at one efficiency or the other. Either row alone is safe in both directions,
    so a switch is needed only where the room made by discharging could let it regulate more.
    """
    charging, discharging = storage.charge_efficiency, 1 / storage.discharge_efficiency
    schedule, room_mw = program.generation[storage.id].total, 2 * storage.room_mwh
    filling = charging * scheduled(program.regulation, storage)
    offer = program.regulation.get(storage.id)
    forms = {"": filling - charging * schedule}
    if offer and charging < discharging and charging * offer.offered_mw > room_mw:
        switch = program.switch("discharging", storage.id)
        slack = big_m(offer.offered_mw + discharging * total_mw(storage.charge))
        forms[""] -= slack * switch
        forms["discharging"] = filling - discharging * schedule - slack * (1 - switch)
    for part, needed_mw in forms.items():
        program.require(
            needed_mw <= room_mw,
            clause="D.19A.4",
            about=storage.id,
            part=part,
            violation="facility",
        )
