"""900-node periods of the kinds that slow the fast path most. About half a minute.

python -m benchmarks.engine.hard_cases
"""

from benchmarks.engine.cases import as_case, varied
from benchmarks.engine.measure import timed
from openswem.engine.clearing import clear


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
    documents = {
        "usual": varied("normal", seed=5),
        "shortage": varied("tight", seed=5, load=1.25),
        "many commitments": many_commitments(),
        "negative prices": negative_prices(),
    }
    for name, document in documents.items():
        result, seconds = timed(clear, as_case(document))
        correction = result.loss_correction
        print(
            f"{name:16} {seconds:5.2f} s  {result.status}, USEP {result.usep}, "
            f"loss correction {correction.outcome} at solve {correction.solves}"
        )


if __name__ == "__main__":
    main()
