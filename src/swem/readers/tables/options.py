"""What a user may say of a file that leaves something open."""

from dataclasses import dataclass
from typing import Literal

from openswem.faults import BadInput
from swem.readers.tables.clock import is_interval, zone_named
from swem.readers.tables.units import find_unit

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
IntervalEdge = Literal["start", "end"]


class Ambiguous(ValueError):
    """A cell is of its kind, but a field of `Spelling` must say which way to read it."""


@dataclass(frozen=True)
class Spelling:
    """Settles what a file leaves open. Whatever is None is worked out from the file."""

    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    unit: str | None = None  # of the amounts for which the file states none
    interval: int | None = None  # minutes that a row covers; over 30, it is spread evenly
    timestamps: IntervalEdge | None = None  # which end of its interval a time marks
    time_zone: str | None = None  # of the times that state none
    first_period: int | None = None  # the number of a day's first interval
    ignore_columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        headings = self.ignore_columns
        object.__setattr__(
            self, "ignore_columns", (headings,) if isinstance(headings, str) else tuple(headings)
        )
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise BadInput(f"the date order is dmy, mdy or ymd, not {self.date_order!r}")
        if self.decimal_mark not in (None, "point", "comma"):
            raise BadInput(f"the decimal mark is point or comma, not {self.decimal_mark!r}")
        if self.unit is not None and not find_unit(self.unit):
            raise BadInput(f"the unit is one such as kWh, MWh, kW or cents/kWh, not {self.unit!r}")
        if self.interval is not None and not is_interval(self.interval):
            raise BadInput(
                "the interval is minutes that divide a half hour, or half hours that divide a "
                f"day, such as 5, 15, 30 or 60, not {self.interval!r}"
            )
        if self.timestamps not in (None, "start", "end"):
            raise BadInput(f"timestamps mark the start or the end, not {self.timestamps!r}")
        if self.time_zone is not None and not zone_named(self.time_zone):
            raise BadInput(
                f"the time zone is one such as UTC, +08:00 or Asia/Tokyo, not {self.time_zone!r}"
            )
        if self.first_period not in (None, 0, 1):
            raise BadInput(f"the first period is 0 or 1, not {self.first_period!r}")
