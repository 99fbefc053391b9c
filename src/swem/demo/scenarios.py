"""What happens in each demo."""

from dataclasses import dataclass

from openswem.market.parameters import Timetable

NO_FORECASTS = Timetable(
    short_term_every_periods=0, pre_dispatch_every_periods=0, outlook_every_days=0
)


@dataclass(frozen=True)
class Outage:
    """Several large units trip on the first day. Numbers are its periods."""

    first: int
    last: int
    margin_mw: float  # units trip until no more than this is left above the load


@dataclass(frozen=True)
class Scenario:
    name: str
    periods: int
    timetable: Timetable
    about_forecasts: str
    outage: Outage | None = None
    price_cap_periods: int = 48  # both the moving average's window and the cap's least duration


SCENARIOS = {
    "normal": Scenario(
        name="normal",
        periods=48,
        timetable=NO_FORECASTS,
        about_forecasts="To be quick, this demo makes no forecast runs.",
    ),
    "price-spike": Scenario(
        name="price-spike",
        periods=96,
        timetable=Timetable(short_term_every_periods=24, pre_dispatch_every_periods=48),
        about_forecasts=(
            "Forecast runs are thinned out: short-term every 12 hours and pre-dispatch once a day. "
            "The outlook ends with the second day."
        ),
        outage=Outage(first=23, last=29, margin_mw=450),
    ),
}
