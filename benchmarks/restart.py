"""How long a market takes to reopen with a year's journal, against a month's.

    python -m benchmarks.restart

The tiny test market trades every period, with one offer each. A restart is opening the journal and
rebuilding the state, from a copy taken while the market was open, as after a kill.
"""

import statistics
import time
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec.structs import replace

from openswem.market import compose
from openswem.market.clearing import clear_request
from openswem.market.events.operation import MarketOpened
from openswem.streams.drivers import open_market
from openswem.streams.journal.entries import Message
from openswem.streams.journal.journal_reader import read_journal
from tests.market.tiny import DAY, at, forecast, offer, opening

LENGTHS = 31, 365


def trade(folder: Path) -> None:
    """Every period has the same answer, so it is solved only once."""
    with open_market(folder / "live", workers=0) as market:
        market.send([*opening(), compose.event(MarketOpened(first_day=DAY))])
        cleared = None
        for days in range(max(LENGTHS)):
            day = DAY + timedelta(days=days)
            market.send([compose.event(forecast(150, day))])
            for number in range(1, 49):
                varied = offer("CHEAP", "energy", (20, 100), trading_date=day, periods=(number,))
                due = compose.tick(at(number, days).start - timedelta(minutes=5))
                market.append(map(Message.of, [*compose.submissions("ALDER", [varied]), due]))
                [request] = market.pending()
                cleared = cleared or clear_request(request).body
                market.append([Message.of(compose.event(replace(cleared, request=request.id)))])
            if days + 1 in LENGTHS:
                (folder / str(days + 1)).mkdir()
                market.database.copy_to(folder / str(days + 1) / "journal.sqlite")


def restart_seconds(data: Path) -> float:
    started = time.perf_counter()
    with open_market(data, workers=0) as market, market.current() as state:
        assert state.position == market.position
        return time.perf_counter() - started


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        trade(Path(scratch))
        folders = [Path(scratch) / str(days) for days in LENGTHS]
        runs = [[restart_seconds(folder) for folder in folders] for _ in range(9)]
        month, year = map(statistics.median, zip(*runs, strict=True))
        for folder, seconds in zip(folders, (month, year), strict=True):
            with read_journal(folder) as journal:
                print(f"{folder.name:>3} days, {journal.position:,} entries: {seconds:.3f} s")
        print(f"The year takes {year / month:.2f} times the month")
