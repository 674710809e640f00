"""Test the answer with runs that the user makes: they go out on a sheet, and come back on it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from asktell.campaign import Campaign, Trial
from asktell.campaign.records import Outcome
from asktell.campaign.verification.plan import Plan
from asktell.campaign.verification.running import _Record, _started
from asktell.campaign.verification.verdict import Verification
from asktell.errors import InputError
from asktell.files.header import Columns
from asktell.files.importing import checked_outcome, is_known, row_id
from asktell.files.table import Table


class SheetVerification:
    """A verification whose runs are made by hand. Use it while holding the campaign's driver lock.

    A run becomes a trial only once it has a result, so the ids on its sheet are not trials' ids.
    """

    def __init__(self, campaign: Campaign, record: _Record) -> None:
        self._campaign, self._record = campaign, record

    @classmethod
    def latest(cls, campaign: Campaign) -> "SheetVerification":
        """Return the verification that was begun last, even if the campaign has moved on."""
        plan, ended = Plan.stored(campaign._transactions)
        if plan is None:
            raise InputError(
                "No test of the answer is under way. Begin one with `asktell verify STUDY -o "
                "FILE`. Runs that were made for an earlier test can be imported."
            )
        return cls(campaign, _Record(campaign._transactions, plan, ended))

    @classmethod
    def begin(cls, campaign: Campaign, repeats: int | None) -> "SheetVerification":
        """Go on with an unfinished verification of the present answer, or else start one."""
        transactions = campaign._transactions
        plan, ended = Plan.stored(transactions)
        if plan is not None and repeats in (None, plan.repeats):
            unfinished = cls(campaign, _Record(transactions, plan, ended))
            expected = plan.first_id + plan.spent(ended) + plan.interrupted
            if transactions.progress().trials == expected and unfinished.missing():
                return unfinished
        return cls(campaign, _started(transactions, repeats))

    def missing(self) -> list[Trial]:
        """List the runs that the verdict still needs."""
        return [] if self._record.answer_failed else self._record.next_round()

    def verdict(self) -> Verification:
        return self._record.verdict().verification()

    def tell(self, path: Path, options: dict[str, Any]) -> None:
        """Record the rows that are filled in. One faulty row keeps the whole sheet out."""
        campaign, record = self._campaign, self._record
        problem, columns = campaign.problem, Columns(campaign.problem)
        also = [columns.seed, *columns.variables]
        table = Table(path, problem, [columns.id], also=also, **options)
        stored = {record.plan.first_id + k: campaign.trials[i] for k, i in record.ended.items()}
        runs = {trial.id: trial for trial in record.missing()}
        runs |= {run: replace(trial, id=run) for run, trial in stored.items()}
        outcomes: dict[int, Outcome] = {}
        for row in table.rows:
            with table.at(row):
                if (trial := runs.get(run := row_id(table, row))) is None:
                    raise InputError(
                        f"the latest test has no run {run}. A sheet from `ask` is for `tell`, and "
                        "one from an earlier test can be imported."
                    )
                outcome = checked_outcome(campaign, table, row, trial)
                if outcome is None or is_known(problem, trial, outcome):
                    continue
                if run in outcomes:
                    raise InputError(f"run {run} has another result above. Remove one of the rows.")
                if trial.status == "done":
                    raise InputError(
                        f"run {run} has another result already. Remove this row, or take that "
                        f"result back with `asktell tell STUDY {stored[run].id} --withdraw`."
                    )
                outcomes[run] = outcome
        was_done = campaign.status().done
        for run, outcome in outcomes.items():
            if run in stored:  # It failed or was withdrawn.
                record.reopen(runs[run])
            record.settle(runs[run], outcome)
        if was_done and campaign._transactions.done():
            # This hands out nothing, which lets `status` say "done" again.
            campaign._transactions.hand_out(1, "driver")
