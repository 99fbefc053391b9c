from datetime import date
from decimal import Decimal

import pytest

from openswem.faults import BadInput
from swem.studies.price_cap_replay import replay_price_cap
from tests.studies.emc_files import FIRST_DAY, usep_file

SECOND_DAY, THIRD_DAY = date(2024, 5, 14), date(2024, 5, 15)
# After a day at 100, each period at 4,100 adds 4,000 / 48 = 83.33 to MAP. The fifth takes it to
# 516.67, so the cap starts in period 6. MAP falls to 433.33 in period 2 of the third day, but the
# cap's 48 periods run to period 5.
SPIKE = [100] * 48 + [4100] * 6 + [100] * 90


def spike(columns="RUSEP,MAPT,DEMAND", more=""):
    return usep_file([f"{price},500,6000{more}" for price in SPIKE], columns)


def test_an_episode_from_rusep_and_mapt_alone():
    replay = replay_price_cap(spike())
    saving = (4100 - 500) * 6000 / 2
    assert replay.episodes.rows() == [(SECOND_DAY, 6, THIRD_DAY, 5, 48, 1, 4100, saving)]
    assert replay.periods["map"][52] == Decimal("516.67")
    assert (replay.flags_compared, replay.notes) == (0, ())


def test_what_ifs():
    # 183.33, 266.67, 350: a threshold of 300 is passed in period 3, and cuts periods 4 to 6.
    (lower,) = replay_price_cap(spike(), threshold=300, cap=1000).episodes.to_dicts()
    assert (lower["first_period"], lower["saving"]) == (4, 3 * 3100 * 3000)
    assert replay_price_cap(spike(), minimum=60).episodes["periods"].item() == 60
    # With a window of 2, MAP is back at 100 in period 8.
    short = replay_price_cap(spike(), window=2, minimum=1).episodes
    assert short.select("first_period", "last_period").row(0) == (2, 8)


def test_flags_that_differ_are_listed():
    replay = replay_price_cap(spike("RUSEP,MAPT,DEMAND,TPC Applied", ",No"))
    assert (replay.flags_compared, replay.disagreements.height) == (144, 48)


def test_the_published_usep_gives_the_saving_where_it_was_capped():
    rows = ["600,600,500,2", "480,900,500,2"]
    replay = replay_price_cap(usep_file(rows, "USEP,RUSEP,MAPT,DEMAND"))
    assert replay.episodes["saving"].item() == 420
    assert "uses only part of a window" in replay.notes[0]


def test_a_period_without_a_schedule_leaves_the_average():
    rows = ["100,100,500", "9000,9000,-", "200,200,500"]
    replay = replay_price_cap(usep_file(rows, "USEP,RUSEP,MAPT"))
    assert replay.periods["map"].to_list() == [100, None, 150]
    assert replay.periods["mapt"].to_list() == [500] * 3


def test_usep_is_used_where_rusep_was_only_withheld():
    # Without the 44 withheld periods, MAP would be (2 × 100 + 2 × 2,000) / 4 = 1,050.
    rows = ["100,100,480"] * 48 + ["100,-,-"] * 44 + ["2000,2000,480"] * 2 + ["100,100,480"] * 2
    replay = replay_price_cap(usep_file(rows, "USEP,RUSEP,MAPT"))
    assert replay.episodes.is_empty()
    assert replay.periods["map"][-1] == Decimal("179.17")  # (46 × 100 + 2 × 2,000) / 48
    assert replay.notes == ("Periods whose RUSEP is withheld, so that USEP is used instead: 44.",)


def test_the_cap_can_start_while_rusep_is_withheld():
    rows = [f"{price},{price},500" for price in SPIKE[:48]] + [f"{p},-,-" for p in SPIKE[48:]]
    (episode,) = replay_price_cap(usep_file(rows, "USEP,RUSEP,MAPT")).episodes.rows()
    assert episode[:5] == (SECOND_DAY, 6, THIRD_DAY, 5, 48)


def test_the_cap_can_end_in_a_period_without_a_schedule():
    rows = [f"{price},500" for price in SPIKE]
    rows[99:103] = ["100,-"] * 4  # periods 4 to 7 of the third day
    assert replay_price_cap(usep_file(rows, "RUSEP,MAPT")).episodes["periods"].item() == 48


def test_a_withheld_threshold_is_that_of_its_half_of_the_month():
    rows = ["1,1,500", "1,-,-", "1,-,-", "1,1,600"]
    late_on_the_15th = usep_file(rows, "USEP,RUSEP,MAPT", start=46, first_day=date(2024, 5, 15))
    assert replay_price_cap(late_on_the_15th).periods["mapt"].to_list() == [500, 500, 600, 600]


def test_a_cap_does_not_reach_across_months_that_are_absent():
    files = [
        usep_file(["900,500"] * 2, "RUSEP,MAPT"),
        usep_file(["1,500"], "RUSEP,MAPT", start=999),
    ]
    assert replay_price_cap(files).periods["tpc_active"].to_list() == [False, True, False]


def test_files_from_before_the_cap_need_a_threshold():
    old = usep_file(["600,1"] * 2, first_day=date(2021, 12, 1))
    with pytest.raises(BadInput, match="--threshold"):
        replay_price_cap(old)
    assert replay_price_cap(old, threshold="500").periods["tpc_active"].to_list() == [False, True]


@pytest.mark.parametrize(
    "options", [{"threshold": "nan"}, {"cap": -1}, {"window": 0}, {"minimum": 0}, {"cap": "x"}]
)
def test_senseless_options_are_refused(options):
    with pytest.raises(BadInput):
        replay_price_cap(spike(), **options)


def test_the_command(swem_command, tmp_path):
    (path := tmp_path / "usep.csv").write_bytes(spike().data)
    rows = swem_command("tpc", path, "--json").json
    assert rows[0] == {"date": str(FIRST_DAY), "period": 1, "map": 100, "tpc_active": False}
    assert sum(row["tpc_active"] for row in rows) == 48
    swem_command("import", path, "--data", tmp_path / "data")
    outcome = swem_command("tpc", "--data", tmp_path / "data", "--csv", tmp_path / "out")
    assert "It saves consumers $10,800,000.00" in outcome.out
    assert len((tmp_path / "out" / "periods.csv").read_text().splitlines()) == 145


def test_all_of_emc_s_flags_from_june_to_october_2023(reference_data):
    months = "Sep", "Jun", "Oct", "Aug", "Jul"
    replay = replay_price_cap([reference_data / "emc" / f"USEP_{m}-2023.csv" for m in months])
    assert (replay.flags_compared, replay.disagreements.height) == (5988, 0)
    assert replay.episodes.select("first_date", "first_period", "periods").rows() == [
        (date(2023, 7, 5), 34, 48),
        (date(2023, 8, 14), 34, 48),
        (date(2023, 9, 19), 36, 91),
    ]
    errors = (replay.periods["map"] - replay.periods["emc_map"]).abs()
    assert (errors <= Decimal("0.01")).mean() > 0.95
