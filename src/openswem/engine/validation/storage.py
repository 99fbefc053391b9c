"""A storage facility's numbers, where they contradict each other."""

from collections.abc import Iterator

from openswem.engine.case import CONTINGENCY, PRIMARY, Storage

SLACK = 1e-8  # an end state, rounded, starts the next period


def storage_faults(storage: Storage) -> Iterator[str]:
    path = f"storage[{storage.id!r}]"
    least, most = storage.min_state_of_charge, storage.max_state_of_charge
    if least > most:
        yield f"{path}.min_state_of_charge: {least:g} is above max_state_of_charge, {most:g}"
    elif not least - SLACK <= storage.state_of_charge <= most + SLACK:
        yield (
            f"{path}.state_of_charge: {storage.state_of_charge:g} is outside its limits,"
            f" {least:g} to {most:g}"
        )
    charging = [block.price for block in storage.charge if block.mw]
    discharging = [block.price for block in storage.discharge if block.mw]
    if charging and discharging and max(charging) > min(discharging):
        yield (
            f"{path}.charge: a charging price of {max(charging):g} is above a discharging price of"
            f" {min(discharging):g}, so it would buy and sell at once"
        )
    for name, offer in storage.reserve.items():
        if name not in (PRIMARY, CONTINGENCY):
            yield f"{path}.reserve.{name}: storage gives only {PRIMARY} and {CONTINGENCY} reserve"
        for field in ("proportion", "envelope"):
            if getattr(offer, field) is not None:
                yield f"{path}.reserve.{name}.{field}: a storage facility's offer has none (5.2B)"
