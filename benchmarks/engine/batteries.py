"""900-node periods with twenty batteries against the same without. About ten seconds.

python -m benchmarks.engine.batteries
"""

from functools import partial

from benchmarks.engine.cases import as_case, reference, varied, with_batteries
from benchmarks.engine.measure import least_times
from openswem.engine.clearing import clear


def main():
    documents = {name: reference(name) for name in ("normal", "tight")}
    documents |= {f"load {load:.0%}": varied("normal", 1, load) for load in (0.7, 0.9)}
    for name, document in documents.items():
        cases = {"without": as_case(document), "with": as_case(with_batteries(document))}
        runs = least_times({key: partial(clear, case) for key, case in cases.items()}, repeats=5)
        (_, without_s), (result, with_s) = runs.values()
        print(
            f"{name:9} without {without_s:.3f} s  with {with_s:.3f} s  "
            f"{with_s / without_s:.2f} times, {result.status}; the target is 1.5"
        )


if __name__ == "__main__":
    main()
