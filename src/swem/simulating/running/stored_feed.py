"""The part of an opened folder that the market has yet to be sent, kept in its data directory.

With it, a market can be stepped or run with no need of the folder. It is gzipped JSON: data alone,
in the same format of events as the journal. It is written once and never changed, since the journal
shows which of its events have been sent.
"""

import gzip
import hashlib
import zlib
from datetime import datetime
from pathlib import Path

import msgspec

from openswem.faults import CannotProceed
from openswem.market.periods import SINGAPORE
from openswem.streams.backup import FEED
from openswem.warehouse.files import write_atomically
from swem.simulating.feed import Feed
from swem.simulating.loop import Timed

FORMAT = 1


class StoredFeed(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    name: str  # the folder's
    digest: str  # of the folder's feed, by which it is known when it is opened again
    warnings: list[str] = []  # what checking the folder turned up
    notes: list[str] = []
    timed: list[Timed]
    moments: list[datetime]

    @property
    def feed(self) -> Feed:
        return Feed(self.timed, [each.astimezone(SINGAPORE) for each in self.moments])


class _Format(msgspec.Struct):
    format: int


def digest(feed: Feed) -> str:
    """The same for the same folder, whichever release reads it."""
    found = hashlib.sha256(b"opened")
    for event in feed.events():
        found.update(event.encode())
    return found.hexdigest()


def save_feed(data: Path, stored: StoredFeed) -> None:
    content = gzip.compress(msgspec.json.encode(stored), compresslevel=1, mtime=0)
    write_atomically(data / FEED, content)


def load_feed(data: Path) -> StoredFeed | None:
    """None if the market was not opened from a folder."""
    path = data / FEED
    try:
        text = gzip.decompress(path.read_bytes())
        if (found := msgspec.json.decode(text, type=_Format).format) != FORMAT:
            raise CannotProceed(
                f"{path} has format {found}, and this release reads {FORMAT}: upgrade OpenSWEM"
            )
        return msgspec.json.decode(text, type=StoredFeed)
    except FileNotFoundError:
        return None
    except PermissionError as error:
        raise CannotProceed(f"cannot read {path}: {error.strerror}") from None
    except (OSError, EOFError, zlib.error, msgspec.DecodeError) as error:
        raise CannotProceed(f"{path} is damaged ({error}): restore it from a backup") from None
