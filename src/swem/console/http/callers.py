"""Who is asking, and whose private data they may see."""

from dataclasses import dataclass
from typing import Literal

from openswem.market.events.base import Channel
from swem.console.tokens import ROLES, Role

CallerRole = Role | Literal["public"]
Roles = frozenset[CallerRole]

EVERYONE: Roles = frozenset(("public", *ROLES))
SIGNED_IN: Roles = frozenset(ROLES)
PARTICIPANT: Roles = frozenset(("participant",))
PSO: Roles = frozenset(("pso",))
METERING: Roles = frozenset(("metering",))
OPERATOR: Roles = frozenset(("operator",))
_CHANNELS: dict[CallerRole, tuple[Channel, ...]] = {  # no role has the clock's or the results'
    "public": (),
    "participant": ("offers", "bids"),
    "pso": ("pso",),
    "metering": ("metering",),
    "operator": ("operator",),
}


class Refusal(Exception):
    """A request that is turned down, with the HTTP status that says why."""

    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status, self.detail, self.headers = status, detail, headers


@dataclass(frozen=True)
class Caller:
    role: CallerRole = "public"
    participant: str | None = None
    token_id: str | None = None

    @property
    def channels(self) -> tuple[Channel, ...]:
        return _CHANNELS[self.role]

    @property
    def sender(self) -> str:
        """As the journal records it: the participant, or else whose token it was."""
        return self.participant or f"{self.role}:{self.token_id}"

    def whose(self, participant: str | None) -> str | None:
        """The participant to limit an answer to. None, for all, is never a participant's."""
        if self.role != "participant":
            return participant
        if participant not in (None, self.participant):
            # The same whether or not that participant exists.
            raise Refusal(403, "a participant sees only its own data")
        return self.participant
