"""Writes offers and meter readings as CSV.

`read_offers` and `read_meters` read the result back as the same offers and readings, with the
exceptions that `offers_csv` and `readings_csv` describe.
"""

from collections.abc import Iterable, Sequence
from decimal import Decimal

import polars as pl

from openswem.market.events.offers import Offer
from openswem.market.events.settlement import MetersRead
from openswem.warehouse.csv_text import csv_text
from swem.readers.offer_files import TERMS
from swem.readers.tables.cells import needs_apostrophe
from swem.readers.tables.clock import consecutive_runs

_Row = dict[str, object]
_ALWAYS = ("facility", "product", "kind", "periods", "price_1", "mw_1")


def offers_csv(
    offers: Sequence[Offer], participant: str | Sequence[str | None] | None = None
) -> str:
    """Write offers as CSV, with one row for each offer.

    `read_offers` reads the text back as the same offers, except that an offer with no `periods`
    comes back with all 48.

    Parameters
    ----------
    offers
        The offers and bids to write.
    participant
        The sender of all the offers, or a sequence with the sender of each. By default none is
        written.

    Returns
    -------
    str
        The CSV text, with a header row.

    Examples
    --------
    >>> regulation = swem.read_offers("examples/offers.csv").offers[-1]
    >>> header, row = swem.offers_csv([regulation], "DURIAN").splitlines()
    >>> header
    'participant,facility,product,kind,weekdays,periods,price_1,mw_1,price_2,mw_2'
    >>> row.split(",")[-5:]
    ['1 to 48', '12.00', '7.0', '45.00', '7.0']
    """
    one = participant is None or isinstance(participant, str)
    senders = [participant] * len(offers) if one else participant or ()
    rows = [_offer_row(offer, sender) for offer, sender in zip(offers, senders, strict=True)]
    most = max((len(offer.pairs) for offer in offers), default=1)
    columns = [
        *("participant", "facility", "product", "reserve_class", "kind", "date", "weekdays"),
        *("effective_from", "periods", *TERMS),
        *(f"{part}_{number}" for number in range(1, most + 1) for part in ("price", "mw")),
    ]
    used = {name for row in rows for name, value in row.items() if value is not None}
    return _csv(rows, [name for name in columns if name in used or name in _ALWAYS])


def readings_csv(readings: Iterable[MetersRead]) -> str:
    """Write meter readings as CSV, with one row for each reading.

    If there are two readings for one period, the later is written, because it is the one that the
    market would use. The `verified` flag is not written, so settlement may find a reading
    implausible once it is read back.

    Parameters
    ----------
    readings
        The readings, such as `read_meters(...).readings`.

    Returns
    -------
    str
        CSV text with the columns `date`, `quantity`, `subject`, `period` and `mwh`.

    Examples
    --------
    >>> readings = swem.read_meters("examples/meters.csv").readings
    >>> print(swem.readings_csv(readings))
    date,quantity,subject,period,mwh
    2025-07-02,injection,DURIAN-CCGT1,17:00-17:30,171.250
    2025-07-02,injection,DURIAN-CCGT1,17:30-18:00,170.875
    2025-07-02,withdrawal,KOPI,17:00-17:30,781.400
    2025-07-02,withdrawal,KOPI,17:30-18:00,776.125
    """
    latest = {
        (body.trading_date, series.quantity, series.subject, period): mwh
        for body in readings
        for series in body.series
        for period, mwh in enumerate(series.mwh, series.first_period)
        if mwh is not None
    }
    columns = ("date", "quantity", "subject", "period", "mwh")
    rows: list[_Row] = [
        dict(zip(columns, (day, quantity, subject, _half_hour(period), mwh), strict=True))
        for (day, quantity, subject, period), mwh in sorted(latest.items())
    ]
    return _csv(rows, columns)


def _half_hour(period: int) -> str:
    """Format a period as a time range, because periods 1 to 24 alone could be read as hours."""
    return "-".join(f"{each // 2:02}:{each % 2 * 30:02}" for each in (period - 1, period))


def _offer_row(offer: Offer, participant: object) -> _Row:
    row: _Row = {
        "participant": participant,
        "date": offer.trading_date,
        "weekdays": offer.weekdays and "; ".join(offer.weekdays),
        "periods": _period_list(offer.period_numbers),
    }
    for name in ("facility", "product", "reserve_class", "kind", "effective_from", *TERMS):
        row[name] = getattr(offer, name)
    if offer.reserve_class and not offer.reserve_class.islower():
        # The reader lower-cases a class unless it starts with an apostrophe.
        row["reserve_class"] = f"'{offer.reserve_class}"
    for number, pair in enumerate(offer.pairs, 1):
        row[f"price_{number}"], row[f"mw_{number}"] = pair.price, pair.mw
    return row


def _period_list(periods: Sequence[int]) -> str:
    """Format periods as `1 to 14; 40`, because a spreadsheet would turn `1-14` into a date."""
    return "; ".join(
        f"{s[0]} to {s[-1]}" if s[1:] else str(s[0]) for s in consecutive_runs(periods)
    )


def _csv(rows: list[_Row], columns: Sequence[str]) -> str:
    cells = {name: [_cell(row.get(name)) for row in rows] for name in columns}
    return csv_text(pl.DataFrame(cells, schema=dict.fromkeys(columns, pl.String)))


def _cell(value: object) -> str | None:
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, str) and needs_apostrophe(value):
        return f"'{value}"
    return None if value is None else str(value)
