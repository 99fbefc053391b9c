"""The base classes of every stored record, and the bounded types of their fields."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

Name = Annotated[str, Meta(min_length=1, max_length=200)]
Text = Annotated[str, Meta(max_length=2_000)]
Megawatts = Annotated[float, Meta(ge=0, le=1e6)]
SignedMegawatts = Annotated[float, Meta(ge=-1e6, le=1e6)]
Share = Annotated[float, Meta(ge=0, le=1)]
PeriodNumber = Annotated[int, Meta(ge=1, le=48)]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]

WEEKDAYS: tuple[Weekday, ...] = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# This range is wide enough for any market, and far from where date arithmetic overflows.
FIRST_DAY, LAST_DAY = date(2000, 1, 1), date(2199, 12, 31)


class Record(
    msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True
):
    """An immutable record. It is stored for ever, so a later release may only add optional
    fields.
    """


def has_places(value: Decimal, places: int) -> bool:
    """Return whether a value has at most this many decimal places.

    The test is exact at any length, whereas decimal arithmetic would round at 28 digits.
    """
    scale: int = 10**places
    return scale % value.as_integer_ratio()[1] == 0


def snake_case(class_name: str) -> str:
    return "".join(f"_{c.lower()}" if c.isupper() else c for c in class_name).lstrip("_")


class Tagged(Record, frozen=True, kw_only=True, tag_field="type", tag=snake_case):
    """A record whose JSON names its class: `ClockTicked` has `"type": "clock_ticked"`."""

    @classmethod
    def type_name(cls) -> str:
        """Return the `type` that names this class in JSON.

        Returns
        -------
        str
            The class's name in snake case, such as `clock_ticked`.
        """
        return str(cls.__struct_config__.tag)
