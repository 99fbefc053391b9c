"""The access tokens of the console and its API, in the data directory's `console/tokens.sqlite`.

A token gives its holder one role, and a participant's token names that participant. Only a hash of
each secret is stored, so the secret is shown once, when the token is issued.
"""

import hashlib
import hmac
import re
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal, get_args

import msgspec

from openswem.faults import BadInput, CannotProceed

Role = Literal["participant", "pso", "metering", "operator"]
ROLES: tuple[Role, ...] = get_args(Role)
DEFAULT_PORT = 8000
MAX_TEXT_LENGTH = 200
MAX_DAYS = 3_650
FORMAT_VERSION = 1
JOIN_LINK_LABEL = "join link"
JOIN_LINK_DAYS = 30

_SECRET_PATTERN = re.compile(r"swem_([0-9a-f]{8})_[A-Za-z0-9_-]{43}")
_COLUMNS = "id, role, participant, label, created_at, expires_at, revoked_at"
_SCHEMA = f"""
    CREATE TABLE IF NOT EXISTS tokens (
        id TEXT PRIMARY KEY, role TEXT NOT NULL, participant TEXT, label TEXT NOT NULL,
        created_at TEXT NOT NULL, expires_at TEXT, revoked_at TEXT, sha256 TEXT NOT NULL
    );
    PRAGMA user_version = {FORMAT_VERSION};
"""


class Token(msgspec.Struct, frozen=True):
    """A token without its secret. Its times are the wall clock's, not the market's."""

    id: str
    role: Role
    participant: str | None
    label: str
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None

    @property
    def status(self) -> Literal["active", "expired", "revoked"]:
        if self.revoked_at:
            return "revoked"
        return "expired" if self.expires_at and self.expires_at <= _now() else "active"


class TokenStore:
    """A data directory's tokens.

    Every call reads the file, so a running server refuses a token as soon as it is revoked.
    """

    def __init__(self, data: Path) -> None:
        self.path = data / "console" / "tokens.sqlite"

    def issue(
        self, role: Role, participant: str | None = None, label: str = "", days: int | None = None
    ) -> tuple[Token, str]:
        """Create a token, and return it with its secret. Without `days`, it never expires."""
        if errors := list(_request_errors(role, participant, label, days)):
            raise BadInput(errors)
        now = _now()
        expires_at = now + timedelta(days=days) if days else None
        token = Token(secrets.token_hex(4), role, participant, label, now, expires_at, None)
        secret = f"swem_{token.id}_{secrets.token_urlsafe(32)}"
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self._open() as database:
            row = (*msgspec.to_builtins(msgspec.structs.astuple(token)), _digest(secret))
            database.execute("INSERT INTO tokens VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
        return token, secret

    def all(self) -> list[Token]:
        return [
            _token_from_row(row)
            for row in self._rows(f"SELECT {_COLUMNS} FROM tokens ORDER BY rowid")
        ]

    def join_links(self) -> list[Token]:
        """Return the tokens that a game gave to its players, if they are still active."""
        active = (each for each in self.all() if each.status == "active" and each.participant)
        return [each for each in active if each.label == JOIN_LINK_LABEL]

    def revoke(self, token_id: str) -> None:
        if not any(token.id == token_id for token in self.all()):
            # The message does not quote the argument, which may be a secret given by mistake.
            raise BadInput("no token has that id; `swem token list` shows the ids")
        with self._open() as database:
            database.execute(
                "UPDATE tokens SET revoked_at = coalesce(revoked_at, ?) WHERE id = ?",
                (_now().isoformat(), token_id),
            )

    def verify(self, secret: str) -> Token | None:
        """Return the active token that has this secret, if there is one."""
        parts = _SECRET_PATTERN.fullmatch(secret)
        query = f"SELECT {_COLUMNS}, sha256 FROM tokens WHERE id = ?"
        for *fields, digest in self._rows(query, parts[1]) if parts else ():
            token = _token_from_row(tuple(fields))
            if hmac.compare_digest(str(digest), _digest(secret)) and token.status == "active":
                return token
        return None

    def _rows(self, query: str, *values: str) -> list[tuple[object, ...]]:
        if not self.path.exists():
            return []
        with self._open() as database:
            return database.execute(query, values).fetchall()

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path, timeout=10)) as database, database:
                (version,) = database.execute("PRAGMA user_version").fetchone()
                if version > FORMAT_VERSION:
                    raise CannotProceed(f"{self.path} was written by a later release of OpenSWEM")
                if version == 0:
                    database.executescript(_SCHEMA)
                yield database
        except sqlite3.Error as error:
            raise CannotProceed(f"{self.path}: {error}") from None


def sign_in_link(secret: str, address: str = f"http://127.0.0.1:{DEFAULT_PORT}") -> str:
    """Return a link that signs a browser in.

    The secret follows the `#`, which a browser does not send, so it reaches no server's log.
    """
    return f"{address}/#/sign-in?token={secret}"


def operator_sign_in_link(data: Path, label: str) -> str:
    """Issue an operator's token for the market in `data`, and return its sign-in link."""
    return sign_in_link(TokenStore(data).issue("operator", label=label)[1])


def _request_errors(
    role: str, participant: str | None, label: str, days: int | None
) -> Iterator[str]:
    if role not in ROLES:
        yield f"role: must be one of {', '.join(ROLES)}"
    if role == "participant" and not participant:
        yield "participant: a participant's token must say whose it is"
    if role != "participant" and participant is not None:
        yield "participant: only a participant's token names a participant"
    for field, text in (("participant", participant or ""), ("label", label)):
        if len(text) > MAX_TEXT_LENGTH or not text.isprintable():
            yield f"{field}: must be at most {MAX_TEXT_LENGTH} printable characters"
    if days is not None and not 1 <= days <= MAX_DAYS:
        yield f"days: must be from 1 to {MAX_DAYS:,}, got {days:,}"


def _token_from_row(row: tuple[object, ...]) -> Token:
    return msgspec.convert(dict(zip(Token.__struct_fields__, row, strict=True)), Token)


def _digest(secret: str) -> str:
    # A secret of 256 random bits cannot be guessed, so it needs no salt and no slow hash.
    return hashlib.sha256(secret.encode()).hexdigest()


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)
