"""Runs `swem bill` and `swem battery` on files that were uploaded to the console.

Each request holds its files' bytes, so it cannot name a file on the server. Each function returns
the same report that the command prints.
"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from openswem.faults import BadInput
from swem.readers.files import Upload
from swem.readers.tables import ReadOptions
from swem.readers.tables.text import count_of
from swem.reports import Headline, Report

MAX_FILES = 200
INCOMPLETE_BILL = "This bill is incomplete: some readings or prices are missing."
_BASES = {
    "WEP": "At the wholesale electricity price (WEP)",
    "USEP": "At the energy price (USEP) alone",
    "WEP and USEP": "At the wholesale electricity price (WEP), or else the USEP",
}
_WAYS_OF_TRADING = {
    "foresight": ("With perfect foresight", "Knowing every price in advance"),
    "forecast": ("From forecasts", "Knowing only what was known at each gate closure"),
    "in_market": ("In the market", "Foresight, less its own effect on prices"),
}
ShortText = Annotated[str, Meta(min_length=1, max_length=200)]


class UploadedFile(Struct, frozen=True, forbid_unknown_fields=True):
    """A file's content, in base64. Its name is used only in messages."""

    name: Annotated[str, Meta(min_length=1, max_length=255)]
    content: bytes


Files = Annotated[list[UploadedFile], Meta(max_length=MAX_FILES)]


class BillRequest(Struct, frozen=True, forbid_unknown_fields=True):
    """What `swem bill` takes. With no `prices`, the imported EMC prices are used."""

    meters: Annotated[list[UploadedFile], Meta(min_length=1, max_length=MAX_FILES)]
    prices: Files = []
    tariff: ShortText | None = None
    off_peak: ShortText | None = None
    peak_hours: ShortText | None = None
    peak_days: ShortText | None = None
    account: ShortText | None = None


class BatteryRequest(Struct, frozen=True, forbid_unknown_fields=True):
    """What `swem battery` takes, for one size. With no `prices`, the imported ones are used."""

    mw: float
    mwh: float
    efficiency: float
    prices: Files = []
    cycles_per_day: float | None = None
    wear_cost: float = 0.0


def bill_report(request: BillRequest, options: ReadOptions, data: Path) -> Report:
    """Price the uploaded readings. `data` is the directory that holds any imported prices."""
    from swem.studies.bill import bill  # The server itself never needs it.
    from swem.studies.tariff import Tariff

    terms = {name: getattr(request, name) for name in ("off_peak", "peak_hours", "peak_days")}
    given = {name: text for name, text in terms.items() if text is not None}
    if given and request.tariff is None:
        raise BadInput("an off-peak price, peak hours and peak days need a tariff, the peak price")
    found = bill(
        _uploads(request.meters),
        _uploads(request.prices) or None,
        tariff=Tariff(request.tariff, **given) if request.tariff else None,
        account=request.account,
        data=data,
        spelling=options,
    )
    headlines = [
        Headline("Wholesale cost", f"${found.total:,}", _BASES[found.basis]),
        Headline("Energy", f"{found.mwh:,.3f} MWh"),
    ]
    if found.mean_price is not None:
        headlines.append(Headline("Average price", f"${found.mean_price:,}/MWh"))
    if found.tariff_total is not None:
        saving = found.tariff_total - found.total
        verdict = f"The tariff is ${abs(saving):,} {'dearer' if saving > 0 else 'cheaper'}"
        detail = verdict if saving else "The same as the wholesale cost"
        headlines.append(Headline("Cost on the tariff", f"${found.tariff_total:,}", detail))
    report = found.report()
    alerts = [*[INCOMPLETE_BILL] * (not found.complete), *report.alerts]
    return replace(report, headlines=headlines, alerts=alerts)


def battery_report(request: BatteryRequest, options: ReadOptions, data: Path) -> Report:
    """Value a battery. `data` is the directory that holds any imported prices."""
    from swem.studies.battery.valuation import value_battery  # It is slow to import.

    found = value_battery(
        _uploads(request.prices) or None,
        mw=request.mw,
        mwh=request.mwh,
        efficiency=request.efficiency,
        cycles_per_day=request.cycles_per_day,
        wear_cost=request.wear_cost,
        data=data,
        spelling=options,
    )
    headlines = [
        Headline(label, f"${found.revenue[way]:z,.0f}", detail)
        for way, (label, detail) in _WAYS_OF_TRADING.items()
    ]
    days = found.periods["trading_date"]
    span = Headline("Earned over", count_of(days.n_unique(), "day"), f"{days[0]} to {days[-1]}")
    return replace(found.report(), headlines=[span, *headlines])


def _uploads(files: list[UploadedFile]) -> list[Upload]:
    return [Upload(each.name, each.content) for each in files]
