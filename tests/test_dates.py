"""Dates may be text throughout the Python API."""

from datetime import UTC, date, datetime

import pytest

from openswem.faults import BadInput
from swem.operating.dates import as_day, as_moment


@pytest.mark.parametrize(
    "given",
    [
        *("2025-07-13", " 13 Jul 2025", "13-Jul-2025", "13/07/2025", "July 13, 2025"),
        *(date(2025, 7, 13), datetime(2025, 7, 13, 23), datetime(2025, 7, 12, 16, tzinfo=UTC)),
    ],
)
def test_a_day_in_any_usual_form(given):
    assert (as_day(given), type(as_day(given))) == (date(2025, 7, 13), date)


@pytest.mark.parametrize("given", ["02/07/2025", "2025-02-30", "", "today", 7])
def test_a_day_is_never_guessed(given):
    with pytest.raises(BadInput, match=r"to_day: .*write it as 2025-07-31"):
        as_day(given, "to_day")


def test_a_moment_is_singapore_s_unless_it_says_otherwise():
    midnight = datetime(2025, 7, 12, 16, tzinfo=UTC)
    for given in ("2025-07-13", "2025-07-13 00:00", "2025-07-12T16:00Z", date(2025, 7, 13)):
        assert as_moment(given) == midnight
    with pytest.raises(BadInput, match="at: 'noon' is not a time"):
        as_moment("noon")
