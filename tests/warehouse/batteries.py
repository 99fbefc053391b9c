"""The tiny market with CELL, Cedar's 100 MWh battery, which starts half full.

It charges 20 MW at up to $30 and discharges 20 MW from $40. So it charges in period 1, when load
is 60 MW and the price $20, and discharges after that at $50, for as long as it can.
"""

from decimal import Decimal

from openswem.market.events.pso import OutputMeasured
from openswem.market.events.registration import FacilityRegistered, StorageCapability
from openswem.market.events.settlement import MeteredAsScheduled
from tests.market.tiny import SINCE, Bench, capability, offer


def with_a_battery(**market):
    bench = Bench(load_mw=[60] + [150] * 47, **market)
    storage = StorageCapability(energy_mwh=100, max_charge_mw=Decimal(20), charge_efficiency=0.9)
    bench.accept(
        FacilityRegistered(
            effective_from=SINCE, facility="CELL", participant="CEDAR", kind="storage", node="CITY"
        ),
        capability("CELL", 20, storage=storage),
        OutputMeasured(state_of_charge={"CELL": 0.5}),
        MeteredAsScheduled(effective_from=SINCE, load_shares={"FERN": 1}),
    )
    receipt = bench.submit(offer("CELL", "energy", (30, -20), (40, 20), capacity_mw=20), "CEDAR")
    assert receipt.accepted, receipt
    return bench
