"""Choosing a solver, what the journal records of it, and the audit through PuLP."""

import pytest

import swem
from openswem.engine.clearing import (
    clear,
    find_solver,
    is_fallback,
    solver_from_version,
    solver_version,
)
from openswem.engine.solving import fast_path, plain_path
from openswem.engine.solving.fast.branch_and_bound import BranchAndBound
from openswem.engine.solving.solution import SearchOutcome
from openswem.faults import BadInput, CannotProceed
from openswem.streams.audit.journal_audit import audit_journal
from openswem.streams.audit.reclearing import PulpSample
from openswem.streams.journal.journal_reader import read_journal
from tests.engine.build import make_case, unit

COMMITMENT = make_case(
    110, unit("FREE", 0, 100), unit("BIG", 20, 300, min_stable_load_mw=100), unit("PEAK", 30, 50)
)


@pytest.mark.parametrize("solver", ["fast", "pulp", "PuLP:highs", "pulp:cbc"])
def test_each_solver_finds_the_cheapest_commitment(solver):
    result = clear(COMMITMENT, solver=solver)  # 10 MW at $30 beats 100 MW at $20
    assert (result.status, result.usep, result.offer_cost, result.notes) == ("optimal", 30, 300, ())
    assert solver_from_version(solver_version(solver)) == find_solver(solver)


def test_the_tie_breaking_penalty_is_in_no_price():
    case = make_case(10, unit("G", 50, 20), unit("M", 50, 200, min_stable_load_mw=100))
    result = clear(case, solver="pulp")
    assert (result.raw_prices.nodal, result.binding) == ({"A": 50}, ())


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        ("quick", "solver must be fast, pulp or pulp:NAME"),
        ("fast:cbc", "solver must be fast, pulp or pulp:NAME"),
        ("pulp:", "PuLP has no solver ''"),
        ("pulp:simplex", "PuLP has no solver 'simplex'; the installed ones are .*HiGHS"),
        ("pulp:mipcl_cmd", "MIPCL_CMD is not installed"),
    ],
)
def test_a_solver_that_cannot_be_used_is_rejected(solver, cause):
    with pytest.raises(BadInput, match=cause):
        clear(COMMITMENT, solver=solver)


def test_a_fallback_is_noted_and_recorded(monkeypatch):
    def miscounting(*arguments):
        solution = plain_path.solve(*arguments)
        return type(solution)(**vars(solution) | {"cost": solution.cost + 50})

    def failing(*_):
        raise CannotProceed("the solver found no schedule (Unknown)")

    for broken in miscounting, failing:
        monkeypatch.setattr(fast_path, "solve", broken)
        result = clear(COMMITMENT)
        assert (result.status, result.usep, is_fallback(result)) == ("optimal", 30, True)
        assert solver_version("fast", result).endswith("as a fallback")


@pytest.fixture
def folder(tmp_path):
    market = tmp_path / "market"
    market.mkdir()
    (market / "units.csv").write_text(
        "facility,capacity_mw,price,min_stable_load_mw\nFREE,100,0,\nBIG,300,20,100\nPEAK,50,30,\n"
    )
    (market / "demand.csv").write_text(
        "date,period,demand_mw\n2026-05-04,1,110\n2026-05-04,2,250\n"
    )
    return market


def simulated(folder):
    swem.simulate(folder, data=(data := folder.parent / "data"))
    return data


def test_the_setting_chooses_the_solver_and_the_journal_records_it(folder, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setenv("SWEM_SOLVER", "pulp:cbc")
        data = simulated(folder)
    rows = swem.sql("SELECT usep, solver FROM schedules", data=data).rows()
    assert rows == [(usep, solver_version("pulp:cbc")) for usep in (30, 20)]
    for solver in None, "fast", "pulp":
        found = swem.audit(data, solver=solver, pulp_seconds=60)
        assert (found.faults, found.cleared_again, found.cleared_through_pulp) == ([], 2, 2)
    assert swem.audit(data, pulp_periods=1, pulp_seconds=60).cleared_through_pulp == 1
    assert swem.audit(data, pulp_seconds=0).cleared_through_pulp == 0


def test_the_pulp_sample_finds_what_clearing_the_same_way_cannot(folder, monkeypatch):

    monkeypatch.setattr(
        BranchAndBound, "turn_on_if_free", lambda self, _: self.incumbent_assignment * 0 + 1
    )
    monkeypatch.setattr(BranchAndBound, "release", lambda self: None)
    with read_journal(simulated(folder)) as journal:  # BIG always runs, at $1,700/h more
        assert audit_journal(journal, workers=0, sample=PulpSample(0, 0)).passed
        (fault,) = audit_journal(journal, workers=0, sample=PulpSample(2, 60)).faults
    assert "is not optimal: a solve costs 2,000.00 $/h, against PuLP's 300.00" in fault


def test_an_equal_optimum_is_no_error(folder, monkeypatch):

    # At 115 MW, BIG's 100 MW at $4.50 cost the same as PEAK's 15 MW at $30.
    (folder / "units.csv").write_text((folder / "units.csv").read_text().replace(",20,", ",4.5,"))
    (folder / "demand.csv").write_text("date,period,demand_mw\n2026-05-04,1,115\n")
    found = []
    for setting in 0, 1:
        with monkeypatch.context() as patched:
            patched.setattr(
                BranchAndBound,
                "turn_on_if_free",
                lambda self, _, on=setting: self.incumbent_assignment * 0 + on,
            )
            swem.simulate(folder, data=(data := folder.parent / f"data-{setting}"))
        found.append(swem.audit(data, solver="pulp"))
    assert [each.faults for each in found] == [[], []]
    assert sorted(each.equal_optima for each in found) == [0, 1]


def test_a_dearer_answer_from_another_solver_is_overruled_and_noted(monkeypatch):
    def always_on(program, matrix, pulp_problem):
        for binary in program.binaries.values():
            pulp_problem.variables[binary.column].bounds(1, 1)

    monkeypatch.setattr(plain_path, "_fix_binaries", always_on)
    result = clear(COMMITMENT, solver="pulp:cbc")
    assert (result.usep, result.offer_cost) == (30, 300)
    assert "reported an optimum that costs 1,700.00 $/h more" in result.notes[0]


def test_the_summary_counts_fallbacks_and_solves_that_stopped_short(folder, monkeypatch):
    def troubled(case, *arguments):
        if sum(case.load_mw.values()) == 110:
            raise CannotProceed("the solver found no schedule (Unknown)")
        solution = plain_path.solve(case, *arguments)
        stopped = SearchOutcome(solution.cost - 5, timed_out=True)
        return type(solution)(**vars(solution) | {"search_outcome": stopped})

    monkeypatch.setattr(fast_path, "solve", troubled)
    data = folder.parent / "data"
    told = {each.kind: each.text for each in swem.simulate(folder, data=data).problems}
    assert "The fast path failed in 1 period, first in 2026-05-04 period 1" in told["fallback"]
    assert "time limit in 1 period, first in 2026-05-04 period 2" in told["stopped_short"]
    notes = swem.sql("SELECT notes FROM prices WHERE period = 2", data=data).item()
    assert "may be up to 5.00 $/h too high" in notes
