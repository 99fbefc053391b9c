import sqlite3
from datetime import UTC, datetime, timedelta

import pytest

from openswem.faults import BadInput, CannotProceed
from swem.console import tokens
from swem.console.tokens import TokenStore, operator_sign_in_link


@pytest.fixture
def store(tmp_path):
    return TokenStore(tmp_path)


def test_a_secret_opens_its_own_token_and_is_not_stored(store):
    token, secret = store.issue("participant", "ALDER", label="desk")
    store.issue("operator")
    assert store.verify(secret) == token
    assert secret[-43:].encode() not in store.path.read_bytes()


def test_near_misses_open_nothing(store):
    assert store.verify("swem_00000000_" + "a" * 43) is None
    _, secret = store.issue("pso")
    _, other = store.issue("operator")
    for wrong in ("", secret[:-1], f"{secret}\n", other[:14] + secret[14:], "é" * 57):
        assert store.verify(wrong) is None


def test_a_revocation_reaches_a_store_that_is_already_open(store, tmp_path):
    token, secret = store.issue("metering")
    assert store.verify(secret)
    TokenStore(tmp_path).revoke(token.id)
    assert store.verify(secret) is None


def test_a_token_expires(store, monkeypatch):
    _, secret = store.issue("operator", days=2)
    for days, works in ((1.9, True), (2.1, False)):
        later = datetime.now(UTC) + timedelta(days=days)
        monkeypatch.setattr(tokens, "_now", lambda later=later: later)
        assert bool(store.verify(secret)) is works


def test_every_fault_in_a_request_is_named(store):
    with pytest.raises(BadInput) as refusal:
        store.issue("participant", label="x" * 201, days=0)
    fields = [fault.split(":")[0] for fault in refusal.value.faults]
    assert fields == ["participant", "label", "days"]
    assert store.all() == []


def test_a_later_or_damaged_file_is_refused(store):
    store.issue("operator")
    sqlite3.connect(store.path).execute("PRAGMA user_version = 2").connection.close()
    with pytest.raises(CannotProceed, match="later release"):
        store.all()
    store.path.write_bytes(b"not a database" * 100)
    with pytest.raises(CannotProceed, match=r"tokens\.sqlite"):
        store.all()


def test_a_sign_in_link_keeps_its_secret_in_the_fragment(store, tmp_path):
    address, fragment = operator_sign_in_link(tmp_path, "demo").split("#")
    assert address == "http://127.0.0.1:8000/"
    assert store.verify(fragment.removeprefix("/sign-in?token=")).role == "operator"


def test_the_commands_create_list_and_revoke(swem_command, store, tmp_path):
    data = "--data", tmp_path
    secret = swem_command("token", "create", "--role", "pso", *data).out.strip()
    (listed,) = swem_command("token", "list", "--json", *data).json
    assert (listed["id"], listed["status"]) == (store.verify(secret).id, "active")

    mistaken = swem_command("token", "revoke", secret, *data)
    assert mistaken.status == 2
    assert secret not in mistaken.err
    assert swem_command("token", "revoke", listed["id"], *data).status == 0
    assert "revoked" in swem_command("token", "list", *data).out


def test_no_token_is_issued_into_a_mistyped_directory(swem_command, tmp_path):
    outcome = swem_command("token", "create", "--role", "pso", "--data", tmp_path / "typo")
    assert outcome.status == 2
    assert not (tmp_path / "typo").exists()
