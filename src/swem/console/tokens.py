"""Access tokens. Only a hash is stored, so a token is shown once, when it is issued."""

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
MAX_TEXT = 200
MAX_DAYS = 3_650
FORMAT_VERSION = 1

_SHAPE = re.compile(r"swem_([0-9a-f]{8})_[A-Za-z0-9_-]{43}")
_COLUMNS = "id, role, participant, label, created_at, expires_at, revoked_at"
_SCHEMA = f"""
    CREATE TABLE IF NOT EXISTS tokens (
        id TEXT PRIMARY KEY, role TEXT NOT NULL, participant TEXT, label TEXT NOT NULL,
        created_at TEXT NOT NULL, expires_at TEXT, revoked_at TEXT, sha256 TEXT NOT NULL
    );
    PRAGMA user_version = {FORMAT_VERSION};
"""


class Token(msgspec.Struct, frozen=True):
    """What is known of a token, less its secret. Times are the wall clock's, not the market's."""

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
    """Every call reads the file, so a revocation holds at once in a running server."""

    def __init__(self, data: Path) -> None:
        self.path = data / "console" / "tokens.sqlite"

    def issue(
        self, role: Role, participant: str | None = None, label: str = "", days: int | None = None
    ) -> tuple[Token, str]:
        """A new token and its secret. It never expires unless `days` is given."""
        if faults := list(_request_faults(role, participant, label, days)):
            raise BadInput(faults)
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
        return [_token(row) for row in self._rows(f"SELECT {_COLUMNS} FROM tokens ORDER BY rowid")]

    def active_with_label(self, label: str) -> list[Token]:
        return [each for each in self.all() if (each.label, each.status) == (label, "active")]

    def revoke(self, token_id: str) -> None:
        if not any(token.id == token_id for token in self.all()):
            # The argument is not repeated: it may be a secret, given by mistake.
            raise BadInput("no token has that id; `swem token list` shows the ids")
        with self._open() as database:
            database.execute(
                "UPDATE tokens SET revoked_at = coalesce(revoked_at, ?) WHERE id = ?",
                (_now().isoformat(), token_id),
            )

    def verify(self, secret: str) -> Token | None:
        """The active token that has this secret, if there is one."""
        shape = _SHAPE.fullmatch(secret)
        query = f"SELECT {_COLUMNS}, sha256 FROM tokens WHERE id = ?"
        for *fields, digest in self._rows(query, shape[1]) if shape else ():
            token = _token(tuple(fields))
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
    """The secret follows the `#`, which a browser sends to no server and so to no log."""
    return f"{address}/#/sign-in?token={secret}"


def operator_sign_in_link(data: Path, label: str) -> str:
    """Issues an operator's token for the market in `data`, and gives the link that uses it."""
    return sign_in_link(TokenStore(data).issue("operator", label=label)[1])


def _request_faults(
    role: str, participant: str | None, label: str, days: int | None
) -> Iterator[str]:
    if role not in ROLES:
        yield f"role: must be one of {', '.join(ROLES)}"
    if role == "participant" and not participant:
        yield "participant: a participant's token must say whose it is"
    if role != "participant" and participant is not None:
        yield "participant: only a participant's token has one"
    for field, text in (("participant", participant or ""), ("label", label)):
        if len(text) > MAX_TEXT or not text.isprintable():
            yield f"{field}: at most {MAX_TEXT} printable characters"
    if days is not None and not 1 <= days <= MAX_DAYS:
        yield f"days: must be from 1 to {MAX_DAYS:,}"


def _token(row: tuple[object, ...]) -> Token:
    return msgspec.convert(dict(zip(Token.__struct_fields__, row, strict=True)), Token)


def _digest(secret: str) -> str:
    # A secret of 256 random bits cannot be guessed, so it needs no salt and no slow hash.
    return hashlib.sha256(secret.encode()).hexdigest()


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)
