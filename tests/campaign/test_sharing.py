"""One campaign in many processes and threads."""

import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import pytest
from driver.support import wait_until
from toys import Compass, RandomSearch, ask_and_tell

from asktell import Campaign, Problem, StoreError, WaitingForResults
from asktell.campaign import outliers
from asktell.files import tell_sheet

PROBLEM = Problem({"a": (0, 1), "b": (0, 1)}, ["y"])


@pytest.mark.parametrize("strategy", [RandomSearch(), Compass()])
def test_processes_create_and_share_a_campaign_without_sharing_a_trial(tmp_path, strategy):
    arguments = PROBLEM, strategy, 120, tmp_path / "c"
    with ProcessPoolExecutor(4, multiprocessing.get_context("spawn")) as pool:
        shares = [pool.submit(ask_and_tell, *arguments) for _ in range(4)]
    assert sorted(i for share in shares for i in share.result()) == list(range(120))
    assert all(t.values == {"y": t.x["a"]} for t in Campaign.open(tmp_path / "c").trials)


def test_threads_share_one_object(monkeypatch):
    monkeypatch.setattr(outliers, "_MOST_POINTS", 12)  # Each result fits a model to so many runs.
    campaign = Campaign(PROBLEM, RandomSearch(), budget=200, seed=0)

    def work(_):
        with suppress(WaitingForResults):
            while trials := campaign.ask():
                campaign.tell(trials[0], trials[0].id)
                campaign.result()

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(work, range(6)))
    assert [trial.values["y"] for trial in campaign.trials] == list(range(200))
    assert len({trial.x["a"] for trial in campaign.trials}) == 200


def test_a_slow_step_does_not_hold_up_a_tell(tmp_path):
    stepping, told = threading.Event(), threading.Event()

    @dataclass(frozen=True)
    class Slow(RandomSearch):
        def step(self, situation):
            if len(situation.history):
                stepping.set()
                assert told.wait(60)
            return super().step(situation)

    campaign = Campaign(PROBLEM, Slow(), budget=5, seed=0, path=tmp_path / "c")
    campaign.ask(3)
    (tmp_path / "sheet.csv").write_text("id,y\n2,3")
    with ThreadPoolExecutor(1) as pool:
        asked = pool.submit(campaign.ask)
        assert stepping.wait(60)
        campaign.tell(0, 1)
        Campaign.open(tmp_path / "c").tell(1, 2)
        tell_sheet(campaign, tmp_path / "sheet.csv")
        told.set()
    assert campaign.pending == asked.result()


def test_a_second_driver_is_refused_by_name_and_a_dead_one_leaves_no_lock(tmp_path):
    campaign = Campaign(PROBLEM, RandomSearch(), budget=3, seed=0, path=tmp_path / "c")
    campaign.release(campaign.ask()[0])
    script = (
        "import sys, asktell\n"
        "for trial in asktell.Campaign.open(sys.argv[1]): print(trial.id, flush=True); input()"
    )
    command = [sys.executable, "-c", script, campaign.path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        try:
            assert int(first.stdout.readline()) == 0
            assert f"process {first.pid} " in campaign.status().driver
            with pytest.raises(StoreError, match=f"process {first.pid} "):
                campaign.run(lambda x: 1)
        finally:
            first.kill()
    assert campaign.status().driver is None
    assert campaign.run(lambda x: 1).evaluations == len(campaign.trials) == 3


def test_a_signal_handler_that_breaks_into_a_transaction_may_pause_and_no_more():
    campaign = Campaign(PROBLEM, RandomSearch(), budget=3)
    with campaign._transactions.store.write() as transaction:
        transaction.progress.budget = 4
        campaign.pause()
        with pytest.raises(StoreError, match="signal handler"):
            campaign.ask()
    wait_until(lambda: campaign.status().paused)
    assert campaign.budget == 4
