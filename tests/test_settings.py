import os

import pytest

from swem.cli.settings import read_settings
from swem.console import server


@pytest.fixture
def served(swem_command, monkeypatch, tmp_path):
    """What `swem ... serve ...` would have served."""
    calls = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        server, "serve", lambda data, _, port, **__: calls.append((data.name, port))
    )

    def run(*arguments):
        outcome = swem_command(*arguments)
        assert outcome.status == 0, outcome.err
        return calls.pop()

    return run


def test_a_flag_outranks_the_environment_which_outranks_the_file(served, tmp_path, monkeypatch):
    assert served("serve") == ("swem-data", 8000)
    (tmp_path / "swem.toml").write_text('data = "filed"\n[serve]\nport = 1', encoding="utf-8-sig")
    assert served("serve") == ("filed", 1)
    assert "SWEM_DATA" not in os.environ
    monkeypatch.setenv("SWEM_DATA", "exported")
    monkeypatch.setenv("SWEM_SERVE_PORT", "2")
    assert served("serve") == ("exported", 2)
    assert served("serve", "--data", "flagged", "--port", 3) == ("flagged", 3)


def test_another_file_may_be_named(served, tmp_path, monkeypatch):
    for name in ("swem", "flagged", "exported"):
        (tmp_path / f"{name}.toml").write_text(f'data = "{name}"')
    monkeypatch.setenv("SWEM_CONFIG", "exported.toml")
    assert served("serve")[0] == "exported"
    assert served("--config", "flagged.toml", "serve")[0] == "flagged"


def test_keys_stand_for_variables_and_paths_are_the_file_s_own(tmp_path):
    text = '[kafka]\naddress = "broker:9092"\nreplication = 3\nca_file = "tls/ca.pem"'
    (path := tmp_path / "swem.toml").write_text(text)
    assert read_settings(path) == {
        "SWEM_KAFKA": "broker:9092",
        "SWEM_KAFKA_REPLICATION": "3",
        "SWEM_KAFKA_CA_FILE": str(tmp_path / "tls" / "ca.pem"),
    }


@pytest.mark.parametrize(
    ("text", "causes"),
    [
        ('dta = "x"\n[serve]\nport = 0', ["did you mean 'data'?", "serve.port: expected"]),
        ("data = ", ["not valid TOML"]),
        ('[kafka]\npassword = "café"', ["line 2: this is not utf-8 text"]),
        (None, ["cannot be read"]),
    ],
)
def test_a_bad_file_is_refused_with_every_fault(swem_command, tmp_path, text, causes):
    if text:
        (tmp_path / "bad.toml").write_text(text, "cp1252")
    outcome = swem_command("--config", tmp_path / "bad.toml", "sql", "SELECT 1")
    assert outcome.status == 2
    assert all(cause in outcome.err for cause in causes)
