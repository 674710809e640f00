"""One run of the simulator."""

from dataclasses import dataclass, field
from typing import Any, Literal

#: Only an added trial stays "withdrawn"; any other is pending again.
TrialStatus = Literal["pending", "done", "failed", "withdrawn"]
#: Who holds a trial: the user after `ask`, a driver (`run` or iteration), or nobody after `add`.
Origin = Literal["ask", "driver", "added"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """A trial as it stood when it was read. `campaign.trials[trial.id]` reads it again."""

    id: int
    x: dict[str, Any]  #: in the user's units; a vector variable is an array
    seed: int  #: for the simulator's generator, from 1 to 2**31 - 1
    status: TrialStatus
    values: dict[str, Any] | None = None  #: as told, with outputs that the problem does not name
    variance: dict[str, float] | None = None
    reason: str | None = None  #: why it failed, or what was withdrawn
    origin: Origin = field(default="ask", repr=False)
    #: Seconds since the epoch. `started` and `worker` are known for trials of `run` only.
    asked: float | None = field(default=None, repr=False)
    started: float | None = field(default=None, repr=False)
    ended: float | None = field(default=None, repr=False)
    worker: str | None = field(default=None, repr=False)

    def _identity(self) -> tuple[object, ...]:
        x = {name: getattr(value, "tolist", lambda v=value: v)() for name, value in self.x.items()}
        # repr, so that a NaN among the values equals itself
        return self.id, x, self.seed, self.status, repr(self.values), self.variance, self.reason

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trial) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash((self.id, self.seed))
