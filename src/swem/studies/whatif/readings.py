"""What the meters would have read, had a period been scheduled otherwise."""

import math
from collections.abc import Mapping, Sequence

from openswem.engine.parameters import PERIOD_HOURS
from openswem.engine.result import Result
from swem.studies.rerunning.measures import compared

Readings = dict[tuple[str, str], float]  # MWh, by quantity and subject
UNMETERED = "@unmetered"


def completed(readings: Readings, result: Result, consumers: Sequence[str]) -> Readings:
    """The schedule stands in for readings that have not come in."""
    filled = {("injection", name): mwh for name, mwh in _output_mwh(result).items()} | readings
    withdrawn = _withdrawals(readings)
    if not withdrawn or not withdrawn.keys() >= set(consumers):
        filled["withdrawal", UNMETERED] = max(_served_mwh(result) - sum(withdrawn.values()), 0.0)
    return filled


def moved(
    readings: Readings, before: Result, after: Result, accounts: Mapping[str, str]
) -> Readings:
    """Each reading moves by as much as its schedule did, so real deviations are kept."""
    changed = dict(readings)
    for name, was, now in compared(_output_mwh(before), _output_mwh(after)):
        if now != was:
            read = readings.get(("injection", name), 0.0)
            least = -math.inf if min(was, now) < 0 else min(read, 0.0)  # charging, or an export
            changed["injection", name] = max(read + now - was, least) if now else 0.0
    # Curtailment falls on its provider's account, as far as that has load; the rest is shared.
    rest = _served_mwh(after) - _served_mwh(before)
    for name, was, now in compared(before.curtailed_mw, after.curtailed_mw):
        if (key := ("withdrawal", accounts[name])) in changed:
            own = max(PERIOD_HOURS * (was - now), -changed[key])
            changed[key] += own
            rest -= own
    withdrawn = _withdrawals(changed)
    if (total := sum(withdrawn.values())) > 0:
        factor = max(1 + rest / total, 0.0)
        return changed | {("withdrawal", name): mwh * factor for name, mwh in withdrawn.items()}
    return changed | ({("withdrawal", UNMETERED): rest} if rest > 0 else {})


def _output_mwh(result: Result) -> dict[str, float]:
    flows = compared(result.energy_mw | result.import_mw, result.export_mw)
    return {name: PERIOD_HOURS * (out - back) for name, out, back in flows}


def _served_mwh(result: Result) -> float:
    return PERIOD_HOURS * (result.demand_mw - result.energy_shortfall_mw)


def _withdrawals(readings: Readings) -> dict[str, float]:
    return {name: mwh for (quantity, name), mwh in readings.items() if quantity == "withdrawal"}
