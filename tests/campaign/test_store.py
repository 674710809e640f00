"""Damaged, foreign, newer and unwritable files: a clear error, and the file no worse."""

import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from toys import Compass

from asktell import Campaign, Problem, Real, StoreError
from asktell.campaign.storage import schema

PROBLEM = Problem({"a": (0, 1), "b": (0, 1)}, ["y"])
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits and permissions")


def resume(path):
    return Campaign(PROBLEM, Compass(), budget=100, seed=0, path=path)


@pytest.fixture
def path(tmp_path):
    """A campaign with trials 0 to 10 done and trial 11 pending."""
    with resume(tmp_path / "c.campaign") as campaign:
        for _ in range(11):
            campaign.tell(campaign.ask()[0], 0.25)
        campaign.ask()
    return campaign.path


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def assert_refused(path, words):
    before = path.read_bytes()
    for opener in (Campaign.open, resume):
        with pytest.raises(StoreError, match=words) as refusal:
            opener(path)
        assert path.name in str(refusal.value)
    assert path.read_bytes() == before


@pytest.mark.parametrize("length", [1, 15, 99, 4096, 20_000, -4096, -100, -1])
def test_a_truncated_file(path, length):
    path.write_bytes(path.read_bytes()[:length])
    assert_refused(path, "cut short|not an asktell campaign")


def test_a_foreign_file(tmp_path):
    (tmp_path / "notes").write_text("a month of notes\n" * 500)
    assert_refused(tmp_path / "notes", "not an asktell campaign")
    execute(tmp_path / "other.db", "CREATE TABLE trials (id)")
    assert_refused(tmp_path / "other.db", "not an asktell campaign")


def test_a_file_from_a_newer_version(path):
    execute(path, "PRAGMA user_version = 999")
    assert_refused(path, "newer.*Upgrade")


def test_a_folder_and_a_missing_folder(tmp_path):
    with pytest.raises(StoreError, match="it is a folder"):
        resume(tmp_path)
    with pytest.raises(StoreError, match=r"no folder .*missing"):
        resume(tmp_path / "missing" / "c")


@posix
def test_a_file_that_is_replaced_while_open(path):
    campaign = resume(path)
    Path(shutil.copy(path, path.with_name("copy"))).replace(path)
    with pytest.raises(StoreError, match="moved, replaced or deleted"):
        campaign.tell(11, 1)


@pytest.mark.parametrize("filler", [b"\0", b"\xa5"])
def test_a_bad_sector_is_refused_or_held_nothing(path, filler):
    whole, trials, refused = path.read_bytes(), list(resume(path).trials), 0
    for start in range(0, len(whole), 512):
        path.write_bytes(whole[:start] + filler * 512 + whole[start + 512 :])
        try:
            with Campaign.open(path) as campaign:
                assert list(campaign.trials) == trials
        except StoreError:
            refused += 1
    assert refused >= len(whole) // 4096


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM trials WHERE id = 11",
        "DELETE FROM progress",
        "ALTER TABLE trials DROP COLUMN worker",
        "UPDATE settings SET value = '{}' WHERE name = 'problem'",
        "UPDATE settings SET value = '{' WHERE name = 'strategy'",
        "CREATE TRIGGER t AFTER UPDATE ON trials BEGIN DELETE FROM points; END",
    ],
)
def test_a_file_that_another_program_has_edited(path, statement):
    execute(path, statement)
    assert_refused(path, "damaged")


def read_everything(path):
    with resume(path) as campaign:
        return list(campaign.trials), campaign.result(), campaign.to_arrays().values.tobytes()


@pytest.mark.parametrize(
    ("statement", "row"),
    [
        ("trials SET outputs = replace(outputs, '25', '35') WHERE id = 3", "3 of its table trials"),
        ("trials SET point = 4 WHERE id = 3", "3 of its table trials"),
        ("trials SET status = 'dond' WHERE id = 3", "3 of its table trials"),
        ("points SET x = zeroblob(16) WHERE id = 5", "5 of its table points"),
        ("points SET anchor = 7 WHERE id = 5", "5 of its table points"),
        ("state SET arrays = zeroblob(16) WHERE name = 'radii'", "'radii' of its table state"),
        ("settings SET value = '1' WHERE name = 'seed'", "'seed' of its table settings"),
    ],
)
def test_a_changed_value_is_named(path, statement, row):
    execute(path, f"UPDATE {statement}")
    with pytest.raises(StoreError, match=f"row {row} does not match"):
        read_everything(path)


def test_a_flipped_digit_reaches_no_reader_and_can_be_mended(path):
    before = read_everything(path)
    path.write_bytes(path.read_bytes().replace(b"0.25}", b"0.24}"))
    campaign = resume(path)
    for read in (campaign.result, campaign.ask, campaign.to_arrays, lambda: campaign.trials[2]):
        with pytest.raises(StoreError, match="checksum"):
            read()
    mend = "UPDATE trials SET outputs = replace(outputs, '24', '25'), checksum = NULL"
    execute(path, mend)
    assert read_everything(path) == before


def test_checksums_are_as_the_format_describes(path):
    ((stored,),) = execute(path, "SELECT checksum FROM trials WHERE id = 2")
    assert stored == zlib.crc32(b'2\n2\ndone\n{"y": 0.25}\n\n')
    ((x, stored),) = execute(path, "SELECT x, checksum FROM points WHERE id = 2")
    assert stored == zlib.crc32(b"2\n2\n" + x)


@posix
def test_a_copy_between_commits_is_whole_and_no_journal_stays(path):
    journal = Path(f"{path}-journal")
    campaign = resume(path)
    campaign.tell(11, 1)
    copy = shutil.copy(path, path.with_name("copy"))
    assert Campaign.open(copy).trials == campaign.trials
    campaign.close()
    assert not journal.exists()
    script = "import asktell, sys; held = asktell.Campaign.open(sys.argv[1]); held.pause()"
    subprocess.run([sys.executable, "-c", script, path], check=True)
    assert campaign.status().paused and not journal.exists()


def test_closing_spares_the_journal_of_a_write_under_way(path):
    first, second = resume(path), resume(path)
    first.pause()
    with second._transactions.store.write() as transaction:
        transaction.set_setting("paused", False)
        first.close()
        assert Path(f"{path}-journal").exists()


@posix
def test_a_campaign_that_is_shared_with_others_keeps_no_journal(path, monkeypatch):
    monkeypatch.setattr(os, "getegid", lambda: path.stat().st_gid + 1)
    campaign = resume(path)
    campaign.tell(11, 1)
    assert not Path(f"{path}-journal").exists()


@posix
@pytest.mark.parametrize("shared", [False, True])
def test_write_ahead_logging_that_another_program_has_set_is_ended(path, monkeypatch, shared):
    monkeypatch.setattr(os, "getegid", lambda: path.stat().st_gid + shared)
    assert execute(path, "PRAGMA journal_mode = WAL") == [("wal",)]
    with resume(path) as campaign:
        campaign.tell(11, 1)
    assert execute(path, "PRAGMA journal_mode") == [("delete",)]


def test_every_commit_is_fully_synced(path):
    campaign = resume(path)
    for _ in range(2):  # The second time is on a new connection.
        with campaign._transactions.store.write() as transaction:
            names = "synchronous", "fullfsync", "locking_mode"
            found = [transaction.execute(f"PRAGMA {name}").fetchone()[0] for name in names]
        assert found == [3, 1, "normal"]
        campaign.close()


def test_an_error_that_is_kept_holds_no_lock(path):
    execute(path, "UPDATE points SET x = zeroblob(16) WHERE id = 5")
    with pytest.raises(StoreError, match="checksum") as kept:  # as a notebook keeps its last one
        resume(path).to_arrays()
    with closing(sqlite3.connect(path, timeout=0)) as other:
        other.execute("BEGIN EXCLUSIVE")
    assert kept.value.__cause__.key == 5


def test_no_query_relies_on_an_order_that_it_does_not_ask_for(path):
    campaign = resume(path)
    campaign._transactions.store._connection.execute("PRAGMA reverse_unordered_selects = ON")
    long = Campaign(Problem({"w": Real(0, 1, size=40)}, ["y"]), Compass(), budget=9)
    long._transactions.store._connection.execute("PRAGMA reverse_unordered_selects = ON")
    points = np.tril(np.ones((5, 40)))  # Each is stored as its difference from the one before.
    for point in points:
        long.add({"w": point}, 0)
    assert (long.to_arrays().x == points).all()
    assert campaign.result() == resume(path).result()


def test_a_full_disk(path):
    campaign, before = resume(path), path.read_bytes()
    campaign._transactions.store._connection.execute("PRAGMA max_page_count = 1")
    with pytest.raises(StoreError, match="disk is full"):
        campaign.tell(11, {"y": 1, "log": "x" * 50_000})
    assert path.read_bytes() == before
    campaign.close()
    campaign.tell(11, 1)
    assert campaign.ask()[0].id == 12


def tell_after(restriction, path):
    script = f"""
import os, resource, sys
from asktell import Campaign, StoreError
with Campaign.open(sys.argv[1]) as campaign:
    list(campaign.trials)  # loads every module while Python's own files can still be read
{restriction}
campaign = Campaign.open(sys.argv[1])
try:
    campaign.tell(11, dict(y=1, log="x" * 500_000))
except StoreError as error:
    print(len(campaign.trials), error)
"""
    return subprocess.check_output([sys.executable, "-c", script, path], text=True)


@posix
def test_a_write_that_the_system_cuts_short(path):
    before = path.read_bytes()
    limit = f"resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before) + 5000},) * 2)"
    assert "over quota" in tell_after(limit, path)
    assert [trial.id for trial in resume(path).pending] == [11]
    assert path.read_bytes() == before


@posix
def test_a_read_only_folder_can_still_be_read(path):
    with tempfile.TemporaryDirectory() as folder:  # pytest's own is closed to other users
        copy = Path(shutil.copy(path, folder))
        copy.chmod(0o666)
        copy.parent.chmod(0o555)
        said = tell_after("os.getuid() or os.setuid(65534)  # root may write anywhere", copy)
        copy.parent.chmod(0o755)
        assert said.startswith("12 ") and "read-only" in said
        assert copy.read_bytes() == path.read_bytes()


@posix
def test_a_read_only_campaign_is_to_be_copied_with_its_journal(path):
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copy(path, folder))
        Path(f"{copy}-journal").write_bytes(bytes(1024))
        copy.chmod(0o444)
        copy.parent.chmod(0o755)
        assert "copy both files" in tell_after("os.getuid() or os.setuid(65534)", copy)


def test_a_truncated_journal_from_a_crash_before_the_commit(path):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute("BEGIN")
        connection.execute("DELETE FROM trials")
        journal = Path(f"{path}-journal").read_bytes()
    for length in (0, 10, len(journal) // 2, len(journal)):
        Path(f"{path}-journal").write_bytes(journal[:length])
        with resume(path) as campaign:
            assert [trial.status for trial in campaign.trials] == ["done"] * 11 + ["pending"]


def test_a_migration_runs_once_and_a_failed_one_changes_nothing(path, monkeypatch):
    def migration(connection):
        connection.execute("CREATE TABLE notes (text)")

    known, before = schema.MIGRATIONS, path.read_bytes()
    monkeypatch.setattr(schema, "MIGRATIONS", [*known, migration, migration])
    with pytest.raises(StoreError):
        Campaign.open(path)
    assert path.read_bytes() == before
    monkeypatch.setattr(schema, "MIGRATIONS", [*known, migration])
    assert len(Campaign.open(path).trials) == len(resume(path).trials) == 12
    assert execute(path, "PRAGMA user_version") == [(len(known) + 2,)]
    assert execute(path, "SELECT * FROM notes") == []
