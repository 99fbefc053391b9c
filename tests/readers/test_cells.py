from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from swem.readers.tables import cells
from swem.readers.tables.cells import find_decimal_mark, parse_number
from swem.readers.tables.dates import find_date_order, parse_date


@pytest.mark.parametrize(
    "text",
    [
        *("2023-07-05", "2023/7/5", "2023.07.05", "20230705", "2023-07-05 00:00:00", "45112"),
        *("05 Jul 2023", "5-Jul-23", "05-JUL-2023", "05Jul2023", "5th July 2023", "2023-Jul-05"),
        *("July 5, 2023", "Wed, 5 Jul 2023", "2023-07-05T00:00:00+08:00", "Jul 5 2023 12:00 AM"),
    ],
)
def test_dates_that_can_mean_only_one_day(text):
    assert parse_date(text, None) == date(2023, 7, 5)


@pytest.mark.parametrize(
    "text", ["40 Jan 2023", "29 Feb 2023", "Jul 2023", "2023-07-04T16:00:00Z", "5", "1 Jul 223"]
)
def test_what_is_not_a_day(text):
    with pytest.raises(ValueError, match="is not a date"):
        parse_date(text, "dmy")


@pytest.mark.parametrize(
    ("dates", "order"),
    [
        (["05/07/2023", "13/07/2023"], "dmy"),
        (["7/5/23", "7/13/23"], "mdy"),
        (["01/07/2023", "02/07/2023", "03/07/2023"], None),  # consecutive is likely, not certain
        (["13/07/2023", "07/13/2023"], None),
        (["23/07/01", "23/07/02"], None),
    ],
)
def test_the_order_of_day_and_month_is_proved_or_unknown(dates, order):
    assert find_date_order(dates) == order


@given(st.dates(date(2000, 1, 1), date(2099, 12, 31)))
def test_day_and_month_are_never_guessed(day):
    for text in (f"{day:%d/%m/%Y}", f"{day:%m/%d/%Y}"):
        if day.day <= 12 and day.day != day.month:
            with pytest.raises(ValueError, match="--date-order"):
                parse_date(text, find_date_order([text]))
        else:
            assert parse_date(text, find_date_order([text])) == day


@pytest.mark.parametrize(
    "text",
    [
        *("1234.5-", "1,234.50-", "$1.234,5-"),
        *("-1234.5", "-1,234.50", "-1234,5", "-1.234,5", "-1\u00a0234,5", "-1'234.5"),
        *("(1,234.50)", "-$1,234.50", "\u22121234.5", "-1.2345E+03", "-1234.5000000000002"),
    ],
)
def test_spellings_of_one_number(text):
    assert parse_number(text, find_decimal_mark([text])) == Decimal("-1234.5")


@pytest.mark.parametrize("text", ["nan", "inf", "1e99", "1,23,4", "1.2.3", "12 5", "1_000", "5%"])
def test_what_is_not_a_number(text):
    with pytest.raises(ValueError, match=r"not a number|out of range"):
        parse_number(text, "point")


def test_three_digits_after_a_mark_are_settled_by_the_other_numbers():
    assert parse_number("1,234", find_decimal_mark(["1,234", "0,5"])) == Decimal("1.234")
    assert parse_number("1,234", find_decimal_mark(["1,234", "0.5"])) == 1234
    with pytest.raises(ValueError, match="--decimal-mark"):
        parse_number("1,234", find_decimal_mark(["1,234", "7"]))


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("01", 1),
        ("7.0", 7),
        ("P9", 9),
        ("00:00-00:30", 1),
        ("9:30 – 10:00", 20),
        ("23:30-00:00", 48),
        ("23:30-24:00", 48),
    ],
)
def test_periods(text, number):
    assert cells.period(text) == number


@pytest.mark.parametrize("text", ["0", "49", "1.5", "00:30", "00:00-01:00", "00:15-00:45"])
def test_what_is_not_a_period(text):
    with pytest.raises(ValueError, match="period"):
        cells.period(text)


def test_lists_of_periods():
    assert cells.periods("40; 1 - 3") == (1, 2, 3, 40)
    assert cells.periods("07:00-08:30") == (15, 16, 17)
    assert len(cells.periods("All")) == 48
    for text in ("5-3", "1-49", "1-", "1-3, 3", ","):
        with pytest.raises(ValueError, match="period"):
            cells.periods(text)
