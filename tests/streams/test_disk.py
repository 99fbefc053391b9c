import os

from openswem.streams.backup import back_up, restore
from openswem.streams.drivers import open_market
from tests.market.tiny import opening


def test_a_new_journal_a_backup_and_a_restore_are_synced_with_their_folders(tmp_path, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (synced.append(os.fstat(file)), fsync(file)))

    def require_synced(path):
        inodes = [each.st_ino for each in synced]
        assert path.parent.stat().st_ino in inodes[inodes.index(path.stat().st_ino) :]
        synced.clear()

    with open_market(tmp_path / "data", workers=0) as market:
        require_synced(tmp_path / "data" / "journal.sqlite")
        market.send(opening())
    back_up(tmp_path / "data", tmp_path / "copy.zip")
    require_synced(tmp_path / "copy.zip")
    restore(tmp_path / "copy.zip", tmp_path / "restored")
    require_synced(tmp_path / "restored" / "journal.sqlite")
