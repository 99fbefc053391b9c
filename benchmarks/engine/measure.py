"""What the engine's benchmarks share."""

import time


def timed(work, *arguments):
    """The work's answer and the CPU seconds that it took, over all threads."""
    started = time.process_time()
    answer = work(*arguments)
    return answer, time.process_time() - started


def least_times(works, repeats=3):
    """Each work's answer and its least CPU time. They take turns, to share any other load."""
    runs = [{name: timed(work) for name, work in works.items()} for _ in range(repeats)]
    return {name: min((run[name] for run in runs), key=lambda pair: pair[1]) for name in works}


def published_prices(result):
    reserve = [reserve.price for reserve in result.reserve.values()]
    return [result.usep, result.regulation.price, *reserve, *result.nodal_prices.values()]


def require_same_answer(fast, plain):
    """Cost within $1 and every price within a cent, or the benchmark fails."""
    pairs = zip(published_prices(fast), published_prices(plain), strict=True)
    price_gap = max(abs(one - other) for one, other in pairs)
    cost_gap = abs(fast.program_cost - plain.program_cost)
    if not (fast.status == plain.status == "optimal" and cost_gap <= 1 and price_gap < 0.0101):
        raise SystemExit(
            f"the paths disagree: {fast.status} and {plain.status}, "
            f"by {cost_gap:.2f} $/h and {price_gap:.2f} $/MWh"
        )
