"""The options with which a user says how to read an ambiguous table.

Where a file can be read in two ways, the reader raises an error that names the option to give, or
says in a note which way it chose.
"""

from dataclasses import dataclass
from typing import Literal

from openswem.faults import BadInput
from swem.readers.tables.clock import find_zone, is_interval
from swem.readers.tables.units import find_unit

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
IntervalEdge = Literal["start", "end"]


class Ambiguous(ValueError):
    """Raised for a valid cell that has two meanings, between which `ReadOptions` must decide."""


@dataclass(frozen=True)
class ReadOptions:
    """Options that say how to read a table which is ambiguous.

    Any option left as None is worked out from the file. If the file does not settle it, the error
    names the option to give. A column heading that states a unit, a time zone, an interval, or a
    start or end, overrides the option. `date_order` applies whatever order the file suggests. Pass
    an instance to a reader as `spelling=`. `Spelling` is another name for this class.

    Attributes
    ----------
    date_order
        The order of day, month and year in dates such as `01/02/2024`: "dmy", "mdy" or "ymd".
    decimal_mark
        "point" or "comma", for numbers such as `1,234`.
    encoding
        The text encoding, such as "gbk".
    unit
        The unit of amounts for which the file states none, such as "kWh".
    interval
        The minutes that each row covers. Rows longer than 30 minutes are spread evenly.
    timestamps
        Whether a timestamp marks the "start" or the "end" of its interval.
    time_zone
        The zone of times that state none, such as "UTC", "+09:00" or "Asia/Tokyo".
    first_period
        The number of each day's first interval: 0 or 1.
    ignore_columns
        The headings of columns to ignore.

    Raises
    ------
    BadInput
        If an option has an invalid value.

    Examples
    --------
    >>> frame = pl.DataFrame({"date": "01/02/2024", "period": 1, "account": "A", "energy": 1500})
    >>> options = swem.ReadOptions(date_order="dmy", unit="kWh")
    >>> day = swem.read_meters(frame, spelling=options).readings[0]
    >>> print(day.trading_date, day.series[0].mwh[0])
    2024-02-01 1.5
    """

    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    unit: str | None = None
    interval: int | None = None
    timestamps: IntervalEdge | None = None
    time_zone: str | None = None
    first_period: int | None = None
    ignore_columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        headings = self.ignore_columns
        object.__setattr__(
            self, "ignore_columns", (headings,) if isinstance(headings, str) else tuple(headings)
        )
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise BadInput(f"the date order must be dmy, mdy or ymd, got {self.date_order!r}")
        if self.decimal_mark not in (None, "point", "comma"):
            raise BadInput(f"the decimal mark must be point or comma, got {self.decimal_mark!r}")
        if self.unit is not None and not find_unit(self.unit):
            raise BadInput(
                f"the unit must be one such as kWh, MWh, kW or cents/kWh, got {self.unit!r}"
            )
        if self.interval is not None and not is_interval(self.interval):
            raise BadInput(
                "the interval must be a number of minutes that divides 30, or a multiple of 30"
                f" that divides a day, such as 5, 15, 30 or 60, got {self.interval!r}"
            )
        if self.timestamps not in (None, "start", "end"):
            raise BadInput(f"timestamps must be start or end, got {self.timestamps!r}")
        if self.time_zone is not None and not find_zone(self.time_zone):
            raise BadInput(
                "the time zone must be one such as UTC, +08:00 or Asia/Tokyo, got"
                f" {self.time_zone!r}"
            )
        if self.first_period not in (None, 0, 1):
            raise BadInput(f"the first period must be 0 or 1, got {self.first_period!r}")


Spelling = ReadOptions  # the name in earlier releases
