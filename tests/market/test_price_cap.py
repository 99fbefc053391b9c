from decimal import Decimal

import msgspec

from openswem.market.price_cap import CapState, observe

THRESHOLD = Decimal(100)


def replay(prices, **rules):
    """The flags and the averages, a period each."""
    state, flags, averages = CapState(), [], []
    for period, price in enumerate(prices):
        flags.append(int(state.applies_to(period)))
        step = observe(state, period, None if price is None else Decimal(price), THRESHOLD, **rules)
        state = msgspec.json.decode(msgspec.json.encode(step.state), type=CapState)
        averages.append(step.moving_average)
    return flags, averages


def test_the_cap_starts_in_the_period_after_the_average_exceeds_the_threshold():
    flags, averages = replay([50, 150, 52, 0], window=2, minimum=1)
    assert averages == [50, 100, 101, 26]  # equal to the threshold is not above it
    assert flags == [0, 0, 0, 1]


def test_the_cap_lasts_its_minimum_even_when_prices_fall_at_once():
    assert replay([0, 101, 0, 0, 0, 0], window=1, minimum=3)[0] == [0, 0, 1, 1, 1, 0]


def test_the_cap_outlasts_its_minimum_until_the_average_is_back_at_the_threshold():
    assert replay([101, 101, 101, 100, 0], window=1, minimum=1)[0] == [0, 1, 1, 1, 0]


def test_a_missing_period_leaves_both_the_sum_and_the_count():
    _, averages = replay([10, None, 40, 70], window=3, minimum=1)
    assert averages == [10, None, 25, 55]  # (10 + 40) / 2, then (40 + 70) / 2


def test_the_cap_can_end_in_a_period_without_a_schedule():
    flags, averages = replay([300, 50, None, 0], window=2, minimum=1)
    assert (flags, averages[2]) == ([0, 1, 1, 0], None)  # only the 50 is left in the window


def test_the_cap_does_not_start_without_a_schedule_nor_end_on_an_empty_window():
    assert replay([0, 150, None, 0], window=2, minimum=1)[0] == [0, 0, 0, 0]
    assert replay([300, None, None, 0], window=1, minimum=1)[0] == [0, 1, 1, 1]


def test_the_average_is_compared_before_it_is_rounded():
    flags, averages = replay([100, 100, "100.01", 0], window=3, minimum=1)
    assert (averages[2], flags[3]) == (100, 1)  # 100.0033


def test_skipped_periods_age_the_window():
    first = observe(CapState(), 0, Decimal(90), THRESHOLD)
    assert observe(first.state, 47, Decimal(10), THRESHOLD).moving_average == 50
    assert observe(first.state, 48, Decimal(10), THRESHOLD).moving_average == 10


def test_a_corrected_price_counts_from_the_next_period_and_decides_nothing():
    first = observe(CapState(), 0, Decimal(10), THRESHOLD)
    corrected = observe(first.state, 0, Decimal(300), THRESHOLD)
    assert not corrected.starts
    following = observe(corrected.state, 1, Decimal(0), THRESHOLD)
    assert (following.moving_average, following.starts) == (150, True)
