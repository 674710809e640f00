"""The names of a table's columns, beside those of the problem's variables and outputs."""

import unicodedata

from asktell.problem import Problem


def fold(name: str) -> str:
    """What is left of a name once letter case and the way accents are encoded are ignored."""
    return unicodedata.normalize("NFKC", name).casefold()


class Columns:
    """A name that the problem uses is the problem's: ours then gets "trial_" before it."""

    def __init__(self, problem: Problem) -> None:
        self.variables, self.outputs = problem.space.names, problem.outputs
        self._taken = {fold(name) for name in (*self.variables, *self.outputs)}
        self.id, self.status, self.seed, self.reason = map(
            self.unused, ("id", "status", "seed", "reason")
        )
        self.variances = {name: self.unused(f"{name}_variance") for name in self.outputs}

    def unused(self, name: str, prefix: str = "trial_") -> str:
        while fold(name) in self._taken:
            name = prefix + name
        self._taken.add(fold(name))
        return name
