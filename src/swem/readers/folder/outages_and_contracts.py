"""Reads the `outages` and `contracts` tables.

Each row applies to a window of the market's periods, which `windows` works out. An outage becomes
one event body for each unbroken run of periods, and a contract becomes one for each day.
"""

from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from itertools import groupby
from operator import attrgetter

from msgspec.structs import replace

from openswem.market.events.pso import LineStatusChanged, UnitStatusChanged
from openswem.market.events.settlement import BilateralContractSet, VestingContractSet
from openswem.market.periods import ALL_PERIODS, Period
from swem.readers.folder.model import DailyFact, Placed
from swem.readers.folder.scanning import Row, Scanner, all_rows
from swem.readers.folder.windows import periods_of_row
from swem.readers.tables import Table
from swem.readers.tables.clock import consecutive_runs

Contract = BilateralContractSet | VestingContractSet


def read_outages(
    scanner: Scanner, days: list[date], facilities: list[str] | None, lines: list[str] | None
) -> Iterator[Placed[DailyFact]]:
    """Yield the status changes of units and lines.

    `facilities` or `lines` is None if its table could not be read. Those names then go unchecked.
    """
    table = scanner.table("outages")
    for column, known in ("facility", facilities), ("line", lines):
        if table and known is not None:
            table.check_names(column, known, f"a {column}")
    if table:
        scanner.refuse_unused(table)  # an ignored date or size would make an outage larger
    for row in all_rows(table):
        _check_outage(row)
    for _, group in groupby(_windows(scanner, table, days), lambda each: each[0].line):
        parts = list(group)  # a row that crosses midnight was split in two
        row = parts[0][0]
        for run in consecutive_runs(each.index for _, periods in parts for each in periods):
            yield Placed(_outage(row, Period.at(run[0]), Period.at(run[-1])), row.place)


def _check_outage(row: Row) -> None:
    if ("facility" in row) == ("line" in row):
        row.refuse("name either a facility or a line")
    elif "facility" in row:
        row.refuse_any(["rating_mw"], "is for a line; to derate a unit, give it a smaller offer")


def _outage(row: Row, first: Period, last: Period) -> DailyFact:
    if "facility" in row:
        status = row.get("kind", "planned_outage")
        return UnitStatusChanged(
            facility=row["facility"],
            status=status,
            keeps_outage=status == "not_synchronised",
            first=first,
            last=last,
        )
    return LineStatusChanged(
        line=row["line"],
        in_service="rating_mw" in row,
        rating_mw=row.real("rating_mw"),
        keeps_outage="rating_mw" in row,
        first=first,
        last=last,
    )


def _windows(
    scanner: Scanner, table: Table | None, days: list[date]
) -> list[tuple[Row, list[Period]]]:
    """Return each valid row with the periods to which it applies."""
    found = [(row, periods_of_row(row, days)) for row in all_rows(table)]
    found = [(row, periods) for row, periods in found if row.is_valid]
    effective = {row.line for row, periods in found if periods}
    idle = dict.fromkeys(row.place for row, _ in found if days and row.line not in effective)
    scanner.findings.warnings += [
        f"{place}: has no effect, because the market trades from {days[0]} to {days[-1]}"
        for place in idle
    ]
    undated = [row for row, _ in found if not any(isinstance(v, date) for v in row.cells.values())]
    # A merged date cell becomes blanks when it is saved as CSV.
    if len(days) > 1 and 0 < len(undated) < len(found):
        scanner.findings.notes.append(
            f"{undated[0].place}: has no date, and so applies to every day"
        )
    ends = [(row, row.get("end", row.get("last_date"))) for row, _ in found]
    if any(isinstance(end, datetime) for _, end in ends):  # a spreadsheet may drop a 00:00
        whole_days = [row.place for row, end in ends if type(end) is date]
        scanner.findings.notes += [
            f"{place}: ends on a date with no time, and so includes that day"
            for place in whole_days[:1]
        ]
    return found


def read_contracts(
    scanner: Scanner, days: list[date], accounts: list[str] | None
) -> list[Placed[DailyFact]]:
    """Return each contract's quantities by day.

    One contract may have several rows, each for different periods.
    """
    table = scanner.table("contracts")
    if table and accounts is not None:
        table.check_names("seller", accounts, "a participant or an account")
        table.check_names("buyer", accounts, "a participant or an account")
    terms: dict[tuple[str, date], Placed[Contract]] = {}
    quantities: dict[tuple[str, date], dict[int, tuple[Decimal, int]]] = {}
    for row in all_rows(table):
        _check_contract(row)
    for row, periods in _windows(scanner, table, days):
        mwh = row["mwh"] if "mwh" in row else row["mw"] / 2
        for day, its_periods in groupby(periods, attrgetter("trading_date")):
            contract = _contract(row, day)
            key = contract.contract, day
            if (earlier := terms.setdefault(key, Placed(contract, row.place))).value != contract:
                row.refuse(f"{key[0]} has other parties, or another price, in {earlier.place}")
                break
            by_period = quantities.setdefault(key, {})
            numbers = [each.number for each in its_periods]
            if twice := [number for number in numbers if number in by_period]:
                where = row.table.sheet.place(by_period[twice[0]][1])
                row.refuse(f"{key[0]} has {Period(day, twice[0])} on {where} too; keep only one")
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
    if ("mwh" in row) == ("mw" in row):
        row.refuse("give either mwh, for each half hour, or mw")
    if row["seller"] == row["buyer"]:
        row.refuse("is the seller too: a contract needs two different parties", "buyer")
    if row.get("kind") == "vesting" and "price" not in row:
        row.refuse("a vesting contract needs its price")
    elif row.get("kind") != "vesting" and "price" in row:
        row.refuse(
            "has no use: the market settles a bilateral contract's MWh at the USEP, and its price"
            " is private to the parties. For a contract for differences, give the kind vesting",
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
