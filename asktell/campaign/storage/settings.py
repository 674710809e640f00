"""The stored problem, strategy and seed, and which of them may change on resuming."""

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from asktell.campaign.storage.database import Store, Transaction
from asktell.campaign.storage.faults import decoding
from asktell.campaign.storage.revisions import Revised
from asktell.errors import InputError, listing
from asktell.problem import Problem

if TYPE_CHECKING:
    from asktell.strategies import Strategy


_MAY_CHANGE = {"tolerance"}
_REVISABLE = ("problem", "strategy")


def describe(
    problem: Problem, strategy: "Strategy", seed: int, replicates: int, common_seeds: bool
) -> dict[str, Any]:
    """Return the settings as JSON data, in the form in which the store gives them back."""
    settings = {
        "problem": problem.describe(),
        "strategy": {"kind": strategy.kind, **strategy.options()},
        "seed": seed,
        "replicates": replicates,
        "common_seeds": common_seeds,
    }
    return dict(json.loads(json.dumps(settings, default=lambda array: array.tolist())))


def resume(store: Store, given: dict[str, Any], budget: int, strategy: "Strategy") -> "Strategy":
    """Refuse settings that differ from the stored ones, or else take the budget and tolerance.

    Return the strategy with its dicts in their stored order, since its state numbers the players
    in that order.
    """
    stored = require_same(store, given)
    with store.read() as transaction:
        if (stored["strategy"], transaction.progress.budget) == (given["strategy"], budget):
            return replace(strategy, **order) if (order := _order(stored, given)) else strategy
    with store.write() as transaction:
        return adjust(transaction, given, budget, strategy)


def adjust(
    transaction: Transaction, given: dict[str, Any], budget: int, strategy: "Strategy"
) -> "Strategy":
    """Store the budget and the tolerance of settings that are otherwise the same."""
    stored = {name: transaction.setting(name) for name in given}
    if differences(stored, given):
        raise Revised
    order = _order(stored, given)
    if (stored["strategy"], transaction.progress.budget) != (given["strategy"], budget):
        transaction.set_setting("strategy", given["strategy"] | order)
        transaction.progress.budget = budget
        transaction.count_change()
    return replace(strategy, **order) if order else strategy


def _order(stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return the stored options that are dicts in another order than those given."""
    return {
        name: value
        for name, value in stored["strategy"].items()
        if isinstance(value, dict) and name not in _MAY_CHANGE
        if list(value) != list(given["strategy"][name])
    }


def require_same(store: Store, given: dict[str, Any], *, revising: bool = False) -> dict[str, Any]:
    """Return the stored settings, or raise `InputError` if they differ from those given.

    When `revising`, the problem and the strategy may differ.
    """
    with store.read() as transaction:
        stored = {name: transaction.setting(name) for name in given}
    with decoding(store.path):
        changes = differences(stored, given)
        lasting = differences(stored, given | {name: stored[name] for name in _REVISABLE})
    if lasting:
        raise InputError(
            f"{store.path} was started with other settings: {'; '.join(lasting)}. Undo the "
            "change, or start a campaign under a new name and carry the paid runs over with "
            f"`asktell import NEW_STUDY {store.path}`."
        )
    if changes and not revising:
        raise InputError(
            f"{store.path} was started with other settings: {'; '.join(changes[:5])}. Undo the "
            "change, or apply it and keep every run with `asktell revise STUDY`, which in Python "
            "is `Campaign.open(path).revise(problem, strategy)`. To leave this campaign as it is, "
            "import it into one of another name."
        )
    return stored


def differences(stored: dict[str, Any], given: dict[str, Any]) -> list[str]:
    """Say in words how two sets of settings differ, apart from what may change on resuming."""
    old, new, found = _flatten(stored), _flatten(given), []
    for name in old | new:
        was, now = old.get(name), new.get(name)
        if isinstance(was, tuple) and set(was) != set(now or ()):
            continue  # The entries that came or went say more than their lists do.
        if was != now:
            found.append(f"{name} was {_show(was)} and is now {_show(now)}")
    return found


def _flatten(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that may not change, each under the words that name it in a message."""
    flat: dict[str, Any] = {}
    flat |= {name: settings[name] for name in ("seed", "replicates") if name in settings}
    flat["common_seeds"] = bool(settings["common_seeds"])  # Older files lack it.
    flat["noisy"] = settings["problem"]["noisy"]
    for group in ("variable", "objective", "constraint"):
        declared = settings["problem"][f"{group}s"]
        flat |= {f"{group} {name!r}": value for name, value in declared.items()}
        flat[f"the list of {group}s"] = tuple(declared)
    for key, group in (("formulas", "formula"), ("valid", "the valid range of")):
        declared = settings["problem"].get(key, {})
        flat |= {f"{group} {name!r}": value for name, value in declared.items()}
    for name, value in settings["strategy"].items():
        if name not in _MAY_CHANGE:
            flat[f"the strategy's {name}"] = value
    return flat


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{listing(value)}]"
    text = "not given" if value is None else repr(value)
    if isinstance(value, dict):  # A study file has it in this form.
        text = "{ " + ", ".join(f"{key} = {entry!r}" for key, entry in value.items()) + " }"
    return text if len(text) <= 200 else text[:200] + "..."
