"""What each facility is scheduled for, with the price that it gets."""

from collections.abc import Container, Iterator
from datetime import date
from decimal import Decimal

from msgspec import Struct

from openswem.market.events.offers import service_name
from openswem.market.outputs import Scheduled
from openswem.market.prices import Prices
from swem.studies.rerunning.measures import schedules

Groups = dict[tuple[str, str], str | None]  # the reserve provider group, by facility and class


class ScheduleRow(Struct):
    """What one facility is scheduled for in one service, and the price that it gets."""

    trading_date: date
    period: int
    kind: str
    facility: str
    service: str
    mw: float
    price: Decimal | None
    state_of_charge: float | None


def schedule_rows(
    scheduled: Scheduled, prices: Prices, groups: Groups, facilities: Container[str] | None
) -> Iterator[ScheduleRow]:
    period, result = scheduled.period, scheduled.result
    when = period.trading_date, period.number, scheduled.run.kind
    classes = {f"{name} reserve": name for name in result.reserve}
    shown = (each for each in schedules(result) if facilities is None or each[0][0] in facilities)
    for (facility, product), mw in sorted(shown):
        if name := classes.get(product):
            price = prices.reserve_groups.get(groups.get((facility, name)) or "")
            price = prices.reserve.get(name) if price is None else price
            yield ScheduleRow(*when, facility, service_name("reserve", name), mw, price, None)
        else:
            others = {"regulation": prices.regulation, "curtailment": prices.lcp}
            price = others.get(product, prices.mep.get(facility))
            held = result.state_of_charge.get(facility) if product == "energy" else None
            yield ScheduleRow(*when, facility, product, mw, price, held)
