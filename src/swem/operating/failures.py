"""The runs that failed, and that an operator must hear of."""

from collections import defaultdict
from collections.abc import Iterable

from openswem.market.outputs import RunEnded
from openswem.market.periods import Period
from openswem.streams.journal import Journal

MOST_CAUSES = 10


def failed_runs(
    journal: Journal, after: int = 0, until: int | None = None, *, forecasts: bool = False
) -> list[RunEnded]:
    """Real-time runs and re-runs. A forecast sets no price, so it counts only with `forecasts`."""
    ended = (output.body for output in journal.outputs(after, [RunEnded], until=until))
    failed = (each for each in ended if isinstance(each, RunEnded) and each.status == "failed")
    return [each for each in failed if forecasts or not each.run.is_forecast]


def describe(failures: Iterable[RunEnded]) -> list[str]:
    """A line for each cause."""
    by_cause: dict[tuple[str, str], list[Period]] = defaultdict(list)
    for each in failures:
        period, kind = each.run.first, each.run.kind
        name = "re-run" if kind == "rerun" else f"{kind.replace('_', '-')} run"
        by_cause[name, each.reason.replace(str(period), "it")].append(period)
    lines = [
        f"the {name} of {periods[0]} failed: {cause}"
        if len(periods) == 1
        else f"{len(periods):,} {name}s failed, from {min(periods)} to {max(periods)}: {cause}"
        for (name, cause), periods in by_cause.items()
    ]
    if len(lines) > MOST_CAUSES:
        lines[MOST_CAUSES:] = ["more failed for other causes: see the `runs` view"]
    return lines
