"""900-node periods of the kinds that slow the fast path most, against a usual one. Half a minute.

python -m benchmarks.engine.hard_cases
"""

from functools import partial

from benchmarks.engine.cases import FOLDER, as_case, read, reference, varied
from benchmarks.engine.measure import least_times
from openswem.engine.clearing import clear

TARGETS = {
    "many-ties": 4,
    "zero-price-1": 30,
    "zero-price-2": 30,
    "zero-price-100-units": 30,
    "price-at-the-floor": 100,
}


def many_commitments():
    document = varied("normal", seed=5, load=0.3)
    for unit in document["generators"]:
        unit.update(min_stable_load_mw=round(0.4 * unit["capacity_mw"]), start_mw=None)
    return document


def negative_prices():
    document = varied("normal", seed=5, load=0.6)
    for unit in document["generators"]:
        for block in unit["energy"][:2]:
            block["price"] -= 300
    return document


def main():
    cases = {
        "usual": as_case(reference("normal")),
        "shortage": as_case(varied("tight", seed=5, load=1.25)),
        "many commitments": as_case(many_commitments()),
        "negative prices": as_case(negative_prices()),
    } | {name: read(FOLDER.parent / "hard" / f"{name}.json") for name in TARGETS}
    runs = least_times(
        {name: partial(clear, case, time_limit_s=3600) for name, case in cases.items()}, repeats=2
    )
    for name, (result, seconds) in runs.items():
        correction = result.loss_correction
        target = f" (target {TARGETS[name]})" if name in TARGETS else ""
        print(
            f"{name:21} {seconds:5.2f} s {seconds / runs['usual'][1]:5.1f} times{target:13} "
            f"{result.status}, gap {result.gap}, USEP {result.usep}, "
            f"loss correction {correction.outcome} at solve {correction.solves}"
        )


if __name__ == "__main__":
    main()
