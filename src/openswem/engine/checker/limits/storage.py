"""D.19A: what a storage facility's state of charge allows."""

from collections.abc import Iterator

from openswem.engine.case import CONTINGENCY, PRIMARY, Storage
from openswem.engine.checker.terms import Limit, LimitName, Quantity
from openswem.engine.checker.tolerance import mismatch
from openswem.engine.result import Result

# For each row: the share of the primary and of the contingency reserve that it counts, and the
# hours for which the facility must be able to keep that up.
_DISCHARGE_ROWS = {
    "D.19A.1": (1 / 3, 2 / 3, 1 / 2),
    "D.19A.2": (1.0, 0.0, 1 / 6),
    "D.19A.3": (0.0, 1.0, 1 / 2),
}


def drain_mw(storage: Storage, schedule_mw: float) -> float:
    """The rate at which the store empties: Dis / ed - ec Ch."""
    discharge, charge = max(schedule_mw, 0.0), max(-schedule_mw, 0.0)
    return discharge / storage.discharge_efficiency - storage.charge_efficiency * charge


def storage_limits(storage: Storage, discharging: bool) -> Iterator[Limit]:
    name, size = storage.id, storage.energy_mwh
    ec, ed = storage.charge_efficiency, storage.discharge_efficiency
    energy, drain = Quantity("energy", name), Quantity("drain", name)
    regulation = [Quantity("regulation", name)] if storage.regulation else []
    yield Limit(LimitName("D.19A.discharging", name), {energy: 1 / ed, drain: -1}, 0.0)
    yield Limit(LimitName("D.19A.charging", name), {energy: ec, drain: -1}, 0.0)

    held_mwh = (storage.state_of_charge - storage.min_state_of_charge) * size
    for clause, (primary, contingency, hours) in _DISCHARGE_ROWS.items():
        terms = {drain: 1.0} | dict.fromkeys(regulation, 1 / ed)
        for reserve_class, share in (PRIMARY, primary), (CONTINGENCY, contingency):
            if share and reserve_class in storage.reserve:
                terms[Quantity("reserve", name, reserve_class)] = share / ed
        yield Limit(LimitName(clause, name), terms, held_mwh / hours, "facility")

    room_mwh = (storage.max_state_of_charge - storage.state_of_charge) * size
    terms = {energy: -(1 / ed if discharging else ec)} | dict.fromkeys(regulation, ec)
    yield Limit(LimitName("D.19A.4", name), terms, 2 * room_mwh, "facility")


def state_of_charge_faults(storage: Storage, result: Result) -> Iterator[str]:
    size = storage.energy_mwh
    state = storage.state_of_charge - drain_mw(storage, result.energy_mw[storage.id]) / 2 / size
    within = 2e-9 + 1e-6 / storage.discharge_efficiency / size  # both figures are rounded
    what = f"{storage.id}'s state of charge"
    yield from mismatch("D.25.1.14", what, result.state_of_charge[storage.id], state, within)
