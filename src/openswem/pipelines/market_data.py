"""The data directory, as Dagster's resource."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from datetime import date
from pathlib import Path
from typing import Any

import dagster as dg

from openswem.pipelines.dead_runs import LOCKED_FROM_THE_START, alive
from openswem.streams.drivers import carry_on, read_latest
from openswem.warehouse.database import keep_database
from openswem.warehouse.loading import load
from openswem.warehouse.publications.catalogue import (
    from_schedules,
    from_settlement,
    is_unpublished,
)
from openswem.warehouse.settlement.documents import has_unwritten
from openswem.warehouse.settlement.facts import Facts
from openswem.warehouse.settlement.statements import flag_skipped_days, has_work
from openswem.warehouse.store import Store


class MarketData(dg.ConfigurableResource[None]):
    data: str

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator[Any]:
        run = context.run
        is_unlocked = run and LOCKED_FROM_THE_START not in run.tags
        with alive(self.store, run.run_id) if run and is_unlocked else nullcontext():
            yield self

    @property
    def store(self) -> Store:
        return Store(Path(self.data))

    def facts(self) -> Facts:
        return Facts(self.store)

    def load(self) -> Facts:
        """Loads whatever is new in the journal."""
        carry_on(Path(self.data))
        with read_latest(Path(self.data)) as journal:
            load(self.store, journal)
        keep_database(self.store)
        flag_skipped_days(facts := self.facts())
        return facts


def days_with_work(facts: Facts) -> list[date]:
    """The days that have new or corrected data, or a statement or publication falling due."""
    traded = facts.traded_days()
    return [
        day
        for day in facts.scheduled_days()
        if (day in traded and (has_work(facts, day) or has_unwritten(facts, day)))
        or is_unpublished(facts, day, from_schedules)
        or is_unpublished(facts, day, from_settlement)
    ]
