"""What both drivers offer: send events, clear what they set off, and read the journal."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from openswem.market.events import Event
from openswem.market.outputs import Receipt
from openswem.streams.chain import Message, fingerprint
from openswem.streams.recorder import Recorder

SEND_TIMEOUT_S = 120.0


class Market(Recorder, ABC):
    def send(
        self,
        events: Iterable[Event],
        *,
        principal: str | None = None,
        timeout_s: float = SEND_TIMEOUT_S,
    ) -> list[Receipt]:
        """Journals the events in order and returns their receipts, once they are durable.

        An event sent before is not journalled again, and gets the receipts that it got then.
        `principal` is the sender that the caller has authenticated, if any.
        """
        sent = [
            (
                Message.of(event, principal),
                event.sender if principal in (None, event.sender) else None,
            )
            for event in events
        ]
        return self._send(sent, timeout_s)

    def send_bytes(self, message: Message, *, timeout_s: float = SEND_TIMEOUT_S) -> list[Receipt]:
        """The same for bytes that may be no event at all."""
        return self._send([(message, None)], timeout_s)

    def drain(self) -> None:
        """Returns once no request is pending."""
        self.work(0)
        while self.pending():
            self.work(1)

    @abstractmethod
    def work(self, timeout_s: float) -> None:
        """Has pending requests cleared. Returns at the first answer, or after the time."""

    @abstractmethod
    def refresh(self) -> None:
        """Brings the data directory up to date with the journal, wherever that is kept."""

    @abstractmethod
    def _deliver(self, messages: Sequence[Message], timeout_s: float) -> None:
        """Returns once the messages are in the journal, in order, and in the data directory."""

    def _send(self, sent: Sequence[tuple[Message, str | None]], timeout_s: float) -> list[Receipt]:
        self._deliver(
            [message for message, sender in sent if self._is_new(message, sender)], timeout_s
        )
        return [receipt for each in sent for receipt in self._receipts(*each) or ()]

    def _is_new(self, message: Message, sender: str | None) -> bool:
        receipts = self._receipts(message, sender)
        if receipts is None or message.channel == "results":
            return True
        return message.channel == "clock" and bool(receipts)  # a refused tick may be due by now

    def _receipts(self, message: Message, sender: str | None) -> list[Receipt] | None:
        """None if it was never journalled.

        An event whose `sender` is not in doubt is the same event whoever vouched for it.
        """
        principals = (None, sender) if sender else (message.principal,) * 2
        judged_afresh = message.channel in ("clock", "results")
        position = self.database.value(
            f"SELECT {'max' if judged_afresh else 'min'}(position) FROM entries "
            "WHERE fingerprint = ? AND (principal IS ? OR principal IS ?)",
            fingerprint(message.entry(0)),
            *principals,
        )
        if position is None:
            return None
        outputs = self.outputs(position - 1, [Receipt], until=position)
        return [each.body for each in outputs if isinstance(each.body, Receipt)]
