import resource
import shutil
import subprocess

import swem
from tests.faults.demo_kills import DEMO, assert_same_books, kill_at_each_stage


def test_the_demo_killed_at_each_stage_settles_to_the_same_cents(demo_data, tmp_path):
    assert kill_at_each_stage(tmp_path, seed=11) >= 4
    assert_same_books(tmp_path, demo_data)


def test_a_full_disk_gives_a_clear_error_and_no_damage(demo_data, tmp_path):
    """A limit on the size of files stands in for the disk, as it needs no privileges."""

    def fails_within(most_bytes):
        def limit():
            resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

        done = subprocess.run([*DEMO, tmp_path], preexec_fn=limit, capture_output=True, text=True)
        assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
        return done.stderr

    assert "the disk is full" in fails_within((demo_data / "journal.sqlite").stat().st_size // 2)
    assert swem.audit(tmp_path).passed
    shutil.copy(demo_data / "journal.sqlite", tmp_path)  # as if trading had then finished
    for path in tmp_path.glob("journal.sqlite-*"):
        path.unlink()
    assert "cannot write" in fails_within(40_000)
    subprocess.run([*DEMO, tmp_path], check=True, capture_output=True)
    assert_same_books(tmp_path, demo_data)
