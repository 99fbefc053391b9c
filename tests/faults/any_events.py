"""Sends any events, late, twice, out of order and undone, and holds the market's invariants.

python -m tests.faults.any_events --minutes 20 --seed 1
"""

import argparse
import time
import traceback
from collections import Counter
from datetime import timedelta
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from msgspec.structs import replace

from openswem.market import compose, outputs
from openswem.market.admission.idempotency import used_event_id
from openswem.market.events.envelope import Event
from openswem.market.events.offers import Submission
from openswem.market.events.operation import AdvisoryCancelled, ClearingFailed, MarketOpened
from openswem.streams.audit.journal_audit import audit_journal
from openswem.streams.drivers import open_market
from openswem.streams.journal.entries import Message
from openswem.warehouse.verification import find_differences
from tests.faults import any_bodies, invariants
from tests.faults.any_bodies import (
    BODIES,
    PERIODS,
    REVISIONS,
    SCENARIO_PRICE,
    SETTINGS,
    TEST_FAILURE,
)

MINUTE = timedelta(minutes=1)
LEAD = 5 * MINUTE
TRADING_STEPS = [minutes * MINUTE for minutes in (5, 25, 30, 30, 55, 115, 180)]
LATER_STEPS = [timedelta(days=days) for days in (0.05, 0.05, 0.6, 3, 8, 15, 40)]
# Accepted data must not fail a run. Only the run can tell that a scenario does not suit its period.
EXCUSES = "no load forecast", "the scenario cannot be applied", TEST_FAILURE
TALLY = Counter()


class AnyEvents(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = TemporaryDirectory()
        self.market = open_market(Path(self.folder.name) / "market", workers=0)
        self.script = []  # each event with its arrival; None where the workers answered
        self.undone, self.in_the_post, self.effective = set(), [], []
        self.arrivals = {}  # when each price was first offered for each facility
        self.checked_to, self.final, self.issued, self.opened_at = 0, set(), {}, None
        self.ids, self.is_sound = count(), False

    @initialize(
        gap=st.booleans(),
        forecasts=st.sampled_from([False, False, True]),
        reserve=st.booleans(),
        as_scheduled=st.sampled_from([True, True, False]),
        wall=st.booleans(),
        scenario=st.none() | any_bodies.bodies_of(any_bodies.SCENARIOS),
    )
    def open(self, wall, scenario, **market):
        self.wall = wall
        for event in any_bodies.opening(**market):
            assert self.deliver(event) or event.channel == "clock", event
        if scenario:  # it is in time here, where a later one would often be rejected as backdated
            self.deliver(self.named(scenario))
        self.move(MINUTE)

    @rule(bodies=st.lists(BODIES, min_size=1, max_size=4), delay=st.sampled_from([0, 0, 40, 200]))
    def send(self, bodies, delay):
        """With a delay, the clock has stood still for that long."""
        for body in bodies:
            self.deliver(self.named(body), delay * MINUTE)

    @precondition(lambda self: self.revisable())
    @rule(data=st.data(), about_one_thing=REVISIONS, undo=st.booleans())
    def revise(self, data, about_one_thing, undo):
        """Aimed at a period whose prices can still change, which chance seldom hits."""
        periods = self.revisable()
        period = periods[data.draw(st.integers(0, 9)) % len(periods)]
        first, second = (replace(data.draw(about_one_thing), period=period) for _ in range(2))
        if undo:
            self.set_change_and_set_again(first, second)
        else:
            self.send([first, second], delay=0)

    @precondition(lambda self: any_bodies.GAP in self.revisable())
    @rule(load_mw=st.sampled_from([60.0, 150.0, 310.0]))
    def repair_the_gap(self, load_mw):
        self.send(any_bodies.repair(load_mw), delay=0)

    @precondition(lambda self: self.market.state().next_period < PERIODS[-2])
    @rule(instructed_mw=st.sampled_from([{"CELL": 10}, {"DEAR": 40}, {"CELL": 10, "DEAR": 140}]))
    def suspend(self, instructed_mw):
        self.send(any_bodies.suspension(self.market.state().next_period + 1, instructed_mw), 0)

    @precondition(lambda self: any(each.urgent for each in self.market.pending()))
    @rule()
    def lose_a_real_time_run(self):
        request = next(each for each in self.market.pending() if each.urgent)
        self.deliver(self.named(ClearingFailed(request=request.id, reason=TEST_FAILURE)))
        TALLY["lost runs"] += 1

    @precondition(lambda self: self.market.state().next_period < PERIODS[-2])
    @rule(amount=st.sampled_from([0, 80]))
    def compensate_for_a_cap(self, amount):
        """An award needs a claim, and that a capped period, which chance seldom lines up."""
        order, claim, award = any_bodies.capped_claim(self.market.state().next_period, amount)
        self.send([order], delay=0)
        self.trade_on()
        self.send([claim, award], delay=0)

    @precondition(lambda self: self.advisories())
    @rule(pick=st.integers(0, 9), span=any_bodies.spans)
    def cancel_an_advisory(self, pick, span):
        names = self.advisories()
        self.deliver(self.named(AdvisoryCancelled(advisory=names[pick % len(names)], **span)))

    @rule(body=BODIES)
    def post(self, body):
        self.in_the_post.append(self.named(body))

    @precondition(lambda self: self.in_the_post)
    @rule(data=st.data())
    def arrive_late_and_out_of_order(self, data):
        self.deliver(self.in_the_post.pop(data.draw(st.integers(0, len(self.in_the_post) - 1))))

    @rule(data=st.data())
    def arrive_twice(self, data):
        event = self.effective[-1 - data.draw(st.integers(0, 99)) % len(self.effective)]
        self.is_sound, before = False, self.market.state()
        self.market.append([Message.of(event)])
        self.script.append((event, None))
        assert self.market.state() == replace(before, position=before.position + 1)

    @rule(data=st.data(), about_one_thing=SETTINGS)
    def do_and_undo(self, data, about_one_thing):
        self.set_change_and_set_again(data.draw(about_one_thing), data.draw(about_one_thing))

    @rule(step=st.integers(0, 41), at_once=st.booleans())
    def tick(self, step, at_once):
        """Unless the workers answer at once, the next events find a run under way."""
        with self.market.current() as state:
            steps = TRADING_STEPS if state.now < PERIODS[-1].start else LATER_STEPS
        self.move(steps[step % len(steps)])
        if at_once:
            self.answer()

    @rule()
    def trade_on(self):
        self.move(60 * MINUTE)
        self.answer()

    @precondition(lambda self: len(self.final) > 3)
    @rule()
    def settle(self):
        self.is_sound = False
        before, self.issued = self.issued, invariants.statements(self.market)
        invariants.check_versions(before, self.issued)

    @invariant()
    def outputs_are_sound(self):
        self.is_sound = False
        for output in self.market.outputs(self.checked_to):
            self.check(output.body)
        self.checked_to, self.is_sound = self.market.position, True

    def teardown(self):
        try:
            if self.is_sound:
                self.finish()
        finally:
            self.market.close()
            self.folder.cleanup()

    def finish(self):
        invariants.check_applying(self.market)
        self.move(8 * 60 * MINUTE)
        self.answer()
        if any_bodies.GAP in self.revisable() and not self.market.find(
            outputs.Scheduled, period=any_bodies.GAP
        ):
            self.repair_the_gap(150.0)  # else most markets with a gap would never be settled
        for step in (timedelta(days=12), timedelta(days=12)):
            self.move(step)
        self.answer()
        self.outputs_are_sound()
        self.settle()
        TALLY.update(invariants.check_stand_ins(self.market, self.issued))
        invariants.check_fleet_views(self.market)
        assert audit_journal(self.market, workers=0).faults == []
        assert find_differences(self.market.data, self.market) == []
        if self.undone:
            with open_market(Path(self.folder.name) / "twin", workers=0) as twin:
                for line in self.script:
                    if line is None or line[0].id not in self.undone:
                        play(twin, line)
                ours = invariants.money(self.market, self.issued)
                theirs = invariants.money(twin, invariants.statements(twin))
            assert ours == theirs, f"undoing {sorted(self.undone)} did not undo the money"
        TALLY.update(markets=1, entries=self.market.position, statements=len(self.issued))

    def check(self, body):
        match body:
            case outputs.Receipt():
                assert "could not handle" not in str(body.reasons), body
                TALLY["accepted" if body.accepted else "rejected"] += 1
            case outputs.RunEnded(status="failed" | "partial"):
                assert any(each in body.reason for each in EXCUSES), f"a run failed: {body}"
            case outputs.Scheduled() if body.case:
                invariants.check_shortage(body.case, body.result)
                invariants.check_availability(body)
                self.check_offers(body.period, body.case)
                TALLY[body.run.kind] += 1
            case outputs.PriceStatusSet(status="final"):
                self.final.add(body.period)
            case outputs.PricesSet():
                assert body.period not in self.final, f"the final prices of {body.period} changed"

    def check_offers(self, period, case):
        due = period.start - LEAD
        used = [
            *((each.id, each.energy) for each in case.generators),
            *((each.id, each.import_offer) for each in case.interties),
            *((each.id, each.discharge) for each in case.storage),
            *((each.id, each.bid) for each in case.loads),
        ]
        for name, blocks in used:
            prices = {round(block.price, 2) for block in blocks} - {SCENARIO_PRICE}
            for arrived in (self.arrivals[name, price] for price in prices):
                assert arrived < due or arrived <= self.opened_at, f"{name} was late for {period}"

    def advisories(self):
        with self.market.current() as state:
            return sorted(state.advisories)

    def revisable(self):
        with self.market.current() as state:
            return [each.period for each in state.periods.values() if not each.is_final]

    def set_change_and_set_again(self, value, mistaken):
        """The market's twin gets only the first of the three."""
        first, mistake, again = map(self.named, (value, mistaken, value))
        self.answer()
        if self.deliver(first):
            self.answer()
            if self.deliver(mistake) and self.deliver(again):
                self.undone |= {mistake.id, again.id}
                TALLY["undone"] += 1
            self.answer()

    def named(self, item):
        event = item if isinstance(item, Event) else compose.event(item)
        return replace(event, id=f"e{next(self.ids)}")

    def deliver(self, event, delay=timedelta()):
        """Whether it was accepted."""
        self.is_sound = False
        with self.market.current() as state:
            arrived = state.now and state.now + delay * state.wall_clock
        self.script.append((event, arrived))
        decided = play(self.market, (event, arrived))
        if isinstance(event.body, Submission):
            for offer in event.body.offers:
                for pair in offer.pairs:
                    key = offer.facility, float(pair.price)
                    self.arrivals[key] = min(self.arrivals.get(key, arrived), arrived)
        if used_event_id(decided):
            self.effective.append(event)
        is_accepted = bool(decided) and getattr(decided[0].body, "accepted", False)
        TALLY[event.body.type_name()] += is_accepted
        if is_accepted and isinstance(event.body, MarketOpened):
            self.opened_at = arrived  # a run whose time has passed falls due as the market opens
        return is_accepted

    def move(self, step):
        self.answer()
        with self.market.current() as state:
            moment = state.now + step
        self.deliver(compose.tick(moment, wall=self.wall))

    def answer(self):
        self.script.append(None)
        play(self.market, None)


def play(market, line):
    if line is None:
        return market.pending() and market.play([])
    with market.writing() as draft:
        return draft.add(Message.of(line[0]), line[1]).outputs


def run(number, markets, steps, shrink=False):
    """A failure's notes list the steps that led to it."""
    chosen = settings(
        max_examples=markets,
        stateful_step_count=steps,
        phases=[Phase.generate, *[Phase.shrink] * shrink],
        deadline=None,
        database=None,
        derandomize=False,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(number)(lambda: AnyEvents()), settings=chosen)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=1, help="The first; each round takes the next.")
    parser.add_argument("--shrink", action="store_true", help="Cut a failure down, slowly.")
    options, failed = parser.parse_args(), []
    ends_at = time.monotonic() + 60 * options.minutes
    for number in count(options.seed):
        try:
            run(number, markets=12, steps=70, shrink=options.shrink)
        except Exception:
            failed.append(number)
            print(f"Seed {number} failed:\n{traceback.format_exc()}", flush=True)
        if time.monotonic() >= ends_at:
            break
    print(f"Seeds {options.seed} to {number}, in {time.process_time():.0f} s of CPU: {dict(TALLY)}")
    raise SystemExit(f"These seeds failed: {failed}" if failed else 0)


if __name__ == "__main__":
    main()
