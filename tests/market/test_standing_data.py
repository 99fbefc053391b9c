"""Standing data: what is refused, what needs notice, and what is published."""

from datetime import date, timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

from openswem.engine.case import Line, LossPoint, ReserveClass
from openswem.engine.parameters import Parameters
from openswem.market import compose, queries
from openswem.market.events.pso import ExportScheduled, LineStatusChanged, RiskGroupSet
from openswem.market.events.registration import (
    CapabilityRejected,
    CapabilitySubmitted,
    FacilityRegistered,
    ParticipantRegistered,
)
from openswem.market.events.settlement import DaysReopened
from openswem.market.events.standing import (
    IntertieLimitsSet,
    NetworkDefined,
    ParametersSet,
    ParticipationFactorsSet,
    PriceCapThresholdSet,
    RequirementsSet,
)
from openswem.market.outputs import CapabilityDecided, RunEnded, Scheduled
from openswem.market.parameters import MarketParameters
from tests.market.tiny import DAY, NO_FORECASTS, SINCE, Bench, at, capability, offer

TUESDAY, WEDNESDAY = DAY + timedelta(days=1), DAY + timedelta(days=2)


def facility(name, participant="FERN", day=SINCE, **fields):
    fields = {"kind": "generator", "node": "CITY"} | fields
    return FacilityRegistered(effective_from=day, facility=name, participant=participant, **fields)


def network(day, *more_nodes, resistance_pu=0.0):
    line = Line(
        id="LINK", from_node="PORT", to_node="CITY", reactance_pu=1, resistance_pu=resistance_pu
    )
    return NetworkDefined(effective_from=day, nodes=("PORT", "CITY", *more_nodes), lines=(line,))


def leaves(participant, day):
    return ParticipantRegistered(
        effective_from=day, participant=participant, name="gone", role="generator", registered=False
    )


def refusal(bench, fact):
    [receipt] = bench.send(fact)
    return "; ".join(map(str, receipt.reasons))


@pytest.mark.parametrize(
    ("one", "other", "fault"),
    [
        (
            network(TUESDAY),
            ParticipationFactorsSet(effective_from=WEDNESDAY, factors={"PARK": 1.0}, periods=(7,)),
            "node PARK is in use",
        ),
        (network(TUESDAY), facility("NEW", day=WEDNESDAY, node="PARK"), "node PARK is in use"),
        (
            RiskGroupSet(group="NEW", risk_type=1, members=("CHEAP", "DEAR"), first=at(1, 2)),
            facility("NEW"),
            "NEW is the name of a",
        ),
        (
            network(WEDNESDAY, "PARK", resistance_pu=900.0),
            LineStatusChanged(line="LINK", in_service=True, rating_mw=1e6, first=at(1)),
            "it would lose",
        ),
        (leaves("FERN", TUESDAY), facility("NEW", day=WEDNESDAY), "2025-03-05"),
        (
            facility("NEW", market_node="BUS"),
            facility("OTHER", "ALDER", WEDNESDAY, market_node="BUS"),
            "3.1.1.2",
        ),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_data_that_clashes_on_a_later_day_is_refused_in_either_order(one, other, fault, order):
    bench = Bench()
    first, second = [one, other][::order]
    bench.accept(network(SINCE, "PARK"), first)
    assert fault in refusal(bench, second)


def test_no_parameters_let_in_a_price_that_a_case_cannot_hold():
    engine = Parameters(voll=900_000.0, energy_price_max_voll=5.0)
    bench = Bench(parameters=MarketParameters(timetable=NO_FORECASTS, engine=engine))
    bench.accept(facility("TIE", kind="import"), ExportScheduled(facility="TIE", mw=5, first=at(1)))
    assert not bench.submit(offer("DEAR", "energy", (2_000_000, 200))).accepted
    bench.run_to(at(1))
    assert bench.of(RunEnded)[0].status == "complete"


def test_a_line_keeps_its_own_loss_curve_when_it_is_rerated():
    curve = (LossPoint(flow_mw=50, loss_mw=1), LossPoint(flow_mw=100, loss_mw=4))
    defined = network(SINCE)
    bench = Bench()
    bench.accept(
        replace(defined, lines=(replace(defined.lines[0], rating_mw=100, loss_curve=curve),)),
        LineStatusChanged(line="LINK", in_service=True, rating_mw=50.0, first=at(1)),
    )
    bench.run_to(at(1))
    assert bench.of(Scheduled)[0].result.losses_mw == 1


def test_a_participant_leaves_once_it_has_no_facility():
    bench = Bench()
    assert "BIRCH still has DEAR on 2025-03-04" in refusal(bench, leaves("BIRCH", TUESDAY))
    bench.accept(facility("DEAR", "BIRCH", TUESDAY, node=None, registered=False))
    bench.accept(leaves("BIRCH", TUESDAY))
    standing = bench.state.standing
    assert [bool(standing.participant("BIRCH", day)) for day in (DAY, TUESDAY)] == [True, False]
    assert not bench.submit(offer("DEAR", "energy", (9, 9), trading_date=TUESDAY)).accepted
    assert "no participant" in refusal(bench, leaves("BIRK", TUESDAY))
    assert "no facility" in refusal(bench, facility("DEER", registered=False))


@pytest.mark.parametrize(
    "record",
    [
        facility("DEAR", "ALDER", DAY),
        capability("DEAR", 10),
        network(DAY),
        ParametersSet(effective_from=DAY, parameters=MarketParameters()),
        PriceCapThresholdSet(effective_from=DAY, price=Decimal(9)),
    ],
)
def test_backdating_over_traded_periods_takes_the_operators_order(record):
    bench = Bench()
    bench.run_to(at(1))
    assert "days_reopened" in refusal(bench, record)
    bench.accept(DaysReopened(first_day=DAY, reason="entered wrongly"), record)
    bench.accept(DaysReopened(first_day=DAY, reason="done", active=False), record)  # no change now


def test_a_new_threshold_takes_five_business_days_notice():
    def threshold(day, price):
        return PriceCapThresholdSet(effective_from=date(2025, 3, day), price=Decimal(price))

    bench = Bench()
    bench.accept(threshold(1, 500), threshold(5, 5000))
    bench.run_to(at(2))
    assert "2025-03-10 is the earliest (N.2.4)" in refusal(bench, threshold(9, 400))
    bench.accept(threshold(10, 400), threshold(5, 500))  # the second calls a change off
    shorter = MarketParameters(price_cap_window_periods=2)
    assert "N.2.4" in refusal(bench, ParametersSet(effective_from=TUESDAY, parameters=shorter))


def submitted(sender="BIRCH", max_mw=250, **fields):
    wanted = capability("DEAR", max_mw, effective_from=TUESDAY, **fields)
    return compose.event(CapabilitySubmitted(participant=sender, capability=wanted), sender=sender)


def test_submitted_capability_counts_only_once_the_pso_approves_it():
    bench = Bench()
    bench.accept(submitted(max_mw=999), CapabilityRejected(facility="DEAR", reason="untested"))
    assert "awaits approval" in refusal(bench, CapabilityRejected(facility="DEAR", reason="again"))
    bench.accept(submitted())
    assert bench.state.standing.capability("DEAR", TUESDAY).max_mw == 200
    bench.accept(bench.state.awaiting_approval["DEAR"].capability)
    assert bench.state.standing.capability("DEAR", TUESDAY).max_mw == 250
    assert [
        (each.participant, each.approved, each.reason) for each in bench.of(CapabilityDecided)
    ] == [
        ("BIRCH", False, "untested"),
        ("BIRCH", True, ""),
    ]
    assert not bench.state.awaiting_approval


def test_only_its_owner_submits_capability_and_it_must_be_sound():
    bench = Bench()
    assert "ALDER has no facility DEAR" in refusal(bench, submitted("ALDER"))
    assert "cannot submit for BIRCH" in refusal(bench, replace(submitted(), sender="ALDER"))
    assert "above max_mw" in refusal(bench, submitted(min_stable_load_mw=300.0))


def test_limits_violation_costs_and_market_network_nodes_are_published():
    bench = Bench()
    bench.accept(
        IntertieLimitsSet(effective_from=TUESDAY, import_limit_mw=600.0),
        RequirementsSet(effective_from=SINCE, reserve_classes={"primary": ReserveClass()}),
        facility("NEW", market_node="CITY-1", meter="M-17"),
    )
    standing = bench.state.standing
    limits = [queries.intertie_limits(standing, day).import_limit_mw for day in (DAY, TUESDAY)]
    assert limits == [None, 600]
    costs = {
        (each.constraint, each.tranche): each.cost_per_mwh
        for each in queries.violation_costs(standing, DAY)
    }
    assert (costs["line", 1], costs["reserve_deficit:primary", 1]) == (11_000, 310)
    assert [
        (each.market_node, each.meter) for each in queries.market_network_nodes(standing, DAY)
    ] == [
        ("CHEAP", None),
        ("DEAR", None),
        ("CITY-1", "M-17"),
    ]
