"""What 9.2.4 publishes of one period, and the reasons for its prices."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Annotated

from fastapi import Query
from msgspec import Struct
from msgspec.structs import replace

from openswem.engine.explain import explain
from openswem.engine.result import RegulationResult, ReserveResult, Result
from openswem.market.events.offers import service_name
from openswem.market.outputs import PriceStatusSet
from openswem.market.prices import Prices
from swem.console.api.market.prices import PriceStatus
from swem.console.api.period.cleared import PERIOD, ThePeriod
from swem.console.http.callers import EVERYONE
from swem.console.http.paging import Rows
from swem.console.http.routes import Routes

routes = Routes("A period")
_OF_A_RERUN = (
    "These prices come from a re-run, whose schedules were never dispatched. Under “Dispatch”, a "
    "facility's is that of the real-time run, at that run's own prices."
)


class PriceVersion(Struct):
    version: int
    basis: str
    usep: Decimal


class ServiceTotals(Struct):
    service: str
    price: Decimal
    requirement_mw: float | None
    shortfall_mw: float | None


class PeriodSummary(Struct):
    trading_date: date
    period: int
    version: int
    versions: list[PriceVersion]
    status: PriceStatus
    status_reason: str
    tpc_active: bool
    usep: Decimal
    rusep: Decimal
    cusep: Decimal | None
    lcp: Decimal | None
    services: list[ServiceTotals]
    demand_mw: float | None
    solar_mw: float | None
    load_mw: float | None
    curtailed_mw: float | None
    losses_mw: float | None
    energy_shortfall_mw: float | None
    estimated_heur: float | None
    security_constraints: tuple[str, ...]
    offers_published_on: date
    offers_published: bool
    run_kind: str | None
    notes: tuple[str, ...]


class EnergyPriceRow(Struct):
    facility: str
    mep: Decimal


class Sentence(Struct):
    section: str
    text: str


@routes.get(PERIOD, EVERYONE)
def period_summary(cleared: ThePeriod) -> PeriodSummary:
    """A period's prices and system totals

    The totals are null for prices that no run gave: averaged or administered ones.
    """
    priced, result = cleared.prices, cleared.scheduled.result if cleared.scheduled else None
    statuses = cleared.served.journal.find(PriceStatusSet, period=cleared.period)
    return PeriodSummary(
        trading_date=cleared.period.trading_date,
        period=cleared.period.number,
        version=priced.version,
        versions=[PriceVersion(v.version, v.basis, v.prices.usep) for v in cleared.versions],
        status=statuses[-1].status if statuses else "open",
        status_reason=statuses[-1].reason if statuses else "",
        tpc_active=priced.tpc_active,
        usep=priced.prices.usep,
        rusep=priced.prices.rusep,
        cusep=priced.prices.cusep,
        lcp=priced.prices.lcp,
        services=list(_services(priced.prices, result)),
        demand_mw=priced.demand_mw,
        solar_mw=priced.solar_mw,
        load_mw=result.demand_mw if result else None,
        curtailed_mw=result.total_curtailed_mw if result else None,
        losses_mw=result.losses_mw if result else None,
        energy_shortfall_mw=result.energy_shortfall_mw if result else None,
        estimated_heur=result.estimated_heur if result else None,
        security_constraints=result.security_constraints if result else (),
        offers_published_on=cleared.offers_published_on,
        offers_published=cleared.offers_published,
        run_kind=cleared.scheduled.run.kind if cleared.scheduled else None,
        notes=result.notes if result and cleared.caller.role in ("pso", "operator") else (),
    )


@routes.get(f"{PERIOD}/energy-prices", EVERYONE)
def energy_prices(cleared: ThePeriod) -> Rows[EnergyPriceRow]:
    """The price at each generating or importing facility's market node (9.2.4.5)"""
    return Rows.of(EnergyPriceRow(*each) for each in sorted(cleared.prices.prices.mep.items()))


@routes.get(f"{PERIOD}/explanation", EVERYONE)
def explanation(
    cleared: ThePeriod,
    facility: Annotated[str | None, Query(description="Also explain its dispatch.")] = None,
) -> Rows[Sentence]:
    """Why the prices are what they are, in words

    Only the operator is told of every facility. A participant is told of its own.
    """
    own, is_rerun = cleared.own_facilities(), cleared.run().run.kind == "rerun"
    asked = [facility] if facility else []
    told = explain(*cleared.solved(), facilities=[] if is_rerun else asked, visible=own)
    if is_rerun:
        told = replace(told, summary=(_OF_A_RERUN, *told.summary))
    if is_rerun and asked:
        run = cleared.real_time()
        actual = explain(
            cleared.served.journal.case_of(run), run.result, facilities=asked, visible=own
        )
        told = replace(told, dispatch=actual.dispatch)
    sections = told.sections()
    return Rows.of(Sentence(heading, text) for heading, lines in sections.items() for text in lines)


def _services(prices: Prices, result: Result | None) -> Iterator[ServiceTotals]:
    def totals(
        service: str, price: Decimal, cleared: ReserveResult | RegulationResult | None
    ) -> ServiceTotals:
        amounts = (cleared.requirement_mw, cleared.shortfall_mw) if cleared else (None, None)
        return ServiceTotals(service, price, *amounts)

    for name, price in prices.reserve.items():
        reserve = result.reserve.get(name) if result else None
        yield totals(service_name("reserve", name), price, reserve)
    yield totals("regulation", prices.regulation, result.regulation if result else None)
