"""The largest case that the engine takes."""

from collections.abc import Iterator

from openswem.engine.case import Case

MOST = {
    "nodes": 100_000,
    "lines": 200_000,
    "generators": 20_000,
    "storage": 20_000,
    "dc_lines": 20_000,
    "loads": 20_000,
    "interties": 1_000,
    "settlement_facilities": 100_000,
    "reserve_classes": 20,
    "reserve_groups": 1_000,
    "risk_groups": 1_000,
    "load_zones": 1_000,
    "security_constraints": 10_000,
}
MOST_BLOCKS = 500_000
MOST_LOSS_POINTS = 5_000_000


def size_faults(case: Case) -> Iterator[str]:
    for field, most in MOST.items():
        if (count := len(getattr(case, field))) > most:
            yield f"{field}: there are {count:,}, and the limit is {most:,}"
    if (count := _block_count(case)) > MOST_BLOCKS:
        yield f"the offers and bids have {count:,} blocks, and the limit is {MOST_BLOCKS:,}"
    usual = case.parameters.loss_points
    finest = max(
        (2 * len(line.loss_curve) or line.loss_points or usual for line in case.lines), default=0
    )
    if finest * len(case.lines) > MOST_LOSS_POINTS:
        yield (
            f"lines: {len(case.lines):,} lines times {finest} loss points is above the limit"
            f" of {MOST_LOSS_POINTS:,}"
        )


def _block_count(case: Case) -> int:
    count = sum(len(tie.import_offer) + len(tie.export_bid) for tie in case.interties)
    count += sum(len(line.blocks) for line in case.dc_lines)
    for generator in case.suppliers():
        count += len(generator.energy) + sum(len(o.blocks) for o in generator.reserve.values())
        count += len(generator.regulation.blocks) if generator.regulation else 0
    for load in case.loads:
        count += len(load.bid) + sum(len(offer.blocks) for offer in load.reserve.values())
    return count
