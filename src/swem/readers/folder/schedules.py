"""What holds for a span of the market's days: the `outages` and `contracts` tables."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from openswem.market.events.pso import LineStatusChanged, UnitStatusChanged
from openswem.market.events.settlement import BilateralContractSet, VestingContractSet
from openswem.market.periods import ALL_PERIODS, PERIODS_PER_DAY, Period
from swem.readers.folder import layouts
from swem.readers.folder.model import DailyFact, Placed
from swem.readers.folder.scanning import Row, Scanner, all_rows, rows
from swem.readers.tables.clock import stretches

_EDGES = ("first_period", "last_period")
Span = tuple[Period, Period]
Contract = BilateralContractSet | VestingContractSet


def spans(days: list[date], numbers: tuple[int, ...]) -> Iterator[Span]:
    """Those periods of each of the days, as runs of consecutive ones."""
    for run in stretches(Period(day, number).index for day in days for number in numbers):
        yield Period.at(run[0]), Period.at(run[-1])


def read_outages(
    scanner: Scanner, days: list[date], facilities: list[str] | None, lines: list[str] | None
) -> Iterator[Placed[DailyFact]]:
    table = scanner.table("outages", *layouts.OUTAGES)
    for column, known in ("facility", facilities), ("line", lines):
        if table and known is not None:
            table.check_names(column, known, f"a {column}")
    if table:
        scanner.refuse_unused(table)  # a date or a size that is passed over makes an outage larger
    for row in all_rows(table):
        _check_outage(row, days)
    for row in rows(table):
        for first, last in _outage_spans(row, _days(scanner, row, days), days):
            yield Placed(_outage(row, first, last), row.place)


def _check_outage(row: Row, days: list[date]) -> None:
    _check_days(row)
    if ("facility" in row) == ("line" in row):
        row.refuse("name either a facility or a line")
    elif "facility" in row:
        row.refuse_any(["rating_mw"], "is for a line; to derate a unit, give it a smaller offer")
    if "periods" in row:
        row.refuse_any(_EDGES, "and periods cannot both be given")
    elif "first_date" not in row and len(days) > 1 and any(edge in row for edge in _EDGES):
        row.refuse("give its date; or, for the same hours of every day, periods such as 20-30")


def _outage(row: Row, first: Period, last: Period) -> DailyFact:
    if "facility" in row:
        status = row.get("kind", "planned_outage")
        return UnitStatusChanged(facility=row["facility"], status=status, first=first, last=last)
    return LineStatusChanged(
        line=row["line"],
        in_service="rating_mw" in row,
        rating_mw=row.real("rating_mw"),
        first=first,
        last=last,
    )


def _outage_spans(row: Row, chosen: list[date], days: list[date]) -> Iterator[Span]:
    if not chosen:
        return
    if "periods" in row:
        yield from spans(chosen, row["periods"])
        return
    first = Period(row.get("first_date", chosen[0]), row.get("first_period", 1))
    last_day = row.get("last_date", row.get("first_date", chosen[-1]))
    last = Period(last_day, row.get("last_period", PERIODS_PER_DAY))
    if last < first:
        row.refuse(f"it ends at {last}, before it starts at {first}")
    else:
        yield max(first, Period(days[0], 1)), min(last, Period(days[-1], PERIODS_PER_DAY))


def _check_days(row: Row) -> None:
    if row.get("last_date", date.max) < row.get("first_date", date.min):
        row.refuse(f"is before its first day, {row['first_date']}", "last_date")


def _days(scanner: Scanner, row: Row, days: list[date]) -> list[date]:
    """A date alone is one day. With no date, it is every day."""
    first = row.get("first_date", date.min)
    last = row.get("last_date", row.get("first_date", date.max))
    if not (chosen := [day for day in days if first <= day <= last]) and days:
        scanner.findings.warnings.append(
            f"{row.place}: has no effect, as the market trades from {days[0]} to {days[-1]}"
        )
    return chosen


def read_contracts(
    scanner: Scanner, days: list[date], accounts: list[str] | None
) -> list[Placed[DailyFact]]:
    table = scanner.table("contracts", layouts.CONTRACTS)
    if table and accounts is not None:
        table.check_names("seller", accounts, "a participant or an account")
        table.check_names("buyer", accounts, "a participant or an account")
    terms: dict[tuple[str, date], Placed[Contract]] = {}
    quantities: dict[tuple[str, date], dict[int, tuple[Decimal, int]]] = {}
    for row in all_rows(table):
        _check_contract(row)
    for row in rows(table):
        mwh = row["mwh"] if "mwh" in row else row["mw"] / 2
        for day in _days(scanner, row, days):
            contract = _contract(row, day)
            key = contract.contract, day
            if (earlier := terms.setdefault(key, Placed(contract, row.place))).value != contract:
                row.refuse(f"{key[0]} has other parties, or another price, in {earlier.place}")
                break
            by_period = quantities.setdefault(key, {})
            numbers = row.get("periods", ALL_PERIODS)
            if twice := [number for number in numbers if number in by_period]:
                where = row.table.sheet.place(by_period[twice[0]][1])
                row.refuse(f"{key[0]} has {Period(day, twice[0])} on {where} too")
                break
            by_period |= dict.fromkeys(numbers, (mwh, row.line))
    nothing = Decimal(0), 0
    return [
        Placed(
            replace(each.value, mwh=tuple(quantities[key].get(n, nothing)[0] for n in ALL_PERIODS)),
            each.place,
        )
        for key, each in terms.items()
    ]


def _check_contract(row: Row) -> None:
    _check_days(row)
    if ("mwh" in row) == ("mw" in row):
        row.refuse("give either mwh, for each half hour, or mw")
    if row["seller"] == row["buyer"]:
        row.refuse("is the seller too", "buyer")
    if row.get("kind") == "vesting" and "price" not in row:
        row.refuse("a vesting contract needs its price")
    elif row.get("kind") != "vesting" and "price" in row:
        row.refuse(
            "has no use: the market settles a bilateral contract's MWh at the USEP, and its price"
            " is the parties' own affair. For a contract for differences, give the kind vesting",
            "price",
        )


def _contract(row: Row, day: date) -> Contract:
    seller, buyer = row["seller"], row["buyer"]
    if row.get("kind") == "vesting":
        return VestingContractSet(
            contract=row.get("contract", f"VESTING-{seller}-{buyer}"),
            holder=seller,
            counterparty=buyer,
            trading_date=day,
            price=row["price"],
            mwh=(),
        )
    name = row.get("contract", f"{seller}-{buyer}")
    return BilateralContractSet(contract=name, seller=seller, buyer=buyer, trading_date=day, mwh=())
