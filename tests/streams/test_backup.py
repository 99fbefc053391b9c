import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

import swem
from openswem.market import compose
from openswem.market.outputs import PricesSet
from openswem.streams.backup import back_up
from openswem.streams.drivers import open_market
from swem.console.tokens import TokenStore
from tests.market.tiny import at, opening

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backup")
    swem.import_emc([EXAMPLES / "emc" / "usep-synthetic.csv"], folder / "data")
    TokenStore(folder / "data").issue("operator", label="kept")
    with open_market(folder / "data", workers=0) as market:
        market.send([*opening(), compose.tick(at(2).start)])
        back_up(folder / "data", folder / "backup.zip")  # while open, and with a run pending
    return folder / "backup.zip"


def test_a_restored_market_carries_on_from_where_it_was(archive, tmp_path, swem_command):
    assert swem_command("restore", archive, "--data", tmp_path / "new").status == 0
    with open_market(tmp_path / "new", workers=0) as market:
        market.drain()
        assert [each.prices.usep for each in market.find(PricesSet)] == [50, 50]
    assert swem.sql("FROM emc_usep", tmp_path / "new").equals(
        swem.sql("FROM emc_usep", archive.parent / "data")
    )
    assert "kept" in swem_command("token", "list", "--data", tmp_path / "new").out


def test_neither_command_overwrites_anything(archive, swem_command):
    data = archive.parent / "data"
    assert "holds a market" in swem_command("restore", archive, "--data", data).err
    assert "exists" in swem_command("backup", archive, "--data", data).err


def repacked(archive, folder, change):
    with zipfile.ZipFile(archive) as old:
        members = {name: old.read(name) for name in old.namelist()}
    change(members, folder)
    with zipfile.ZipFile(folder / "changed.zip", "w") as new:
        for name, content in members.items():
            new.writestr(name, content)
    return folder / "changed.zip"


def lose_an_entry(members, folder):
    (folder / "journal").write_bytes(members["journal.sqlite"])
    with closing(sqlite3.connect(folder / "journal")) as connection, connection:
        connection.execute("DELETE FROM entries WHERE position = 4")
    members["journal.sqlite"] = (folder / "journal").read_bytes()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lose_an_entry, "entry 4 is altered or missing"),
        (lambda members, _: members.update({"../outside": b"x"}), "does not belong in a backup"),
        (lambda members, _: members.update({"FORMAT": b"OpenSWEM backup 2\n"}), "later release"),
        (lambda members, _: members.update({"journal.sqlite": b"x" * 999}), "damaged"),
    ],
)
def test_a_bad_archive_restores_nothing(archive, tmp_path, swem_command, change, cause):
    outcome = swem_command(
        "restore", repacked(archive, tmp_path, change), "--data", tmp_path / "new"
    )
    assert outcome.status == 2 and cause in outcome.err and not (tmp_path / "new").exists()


def test_a_truncated_archive_is_named(archive, tmp_path, swem_command):
    (tmp_path / "cut.zip").write_bytes(archive.read_bytes()[:999])
    assert (
        "cut.zip: it is damaged"
        in swem_command("restore", tmp_path / "cut.zip", "--data", tmp_path / "d").err
    )
