"""How far a campaign is."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Status:
    """What the store alone can say, so it takes no step and costs the same at any size."""

    strategy: str  #: its kind
    budget: int
    evaluations: int  #: runs of the budget that have ended
    trials: int  #: of every status and origin
    pending: tuple[int, ...]  #: ids
    failed: int
    added: int  #: trials that are free of the budget
    withdrawn: int  #: added trials that were taken back
    fallbacks: int  #: steps that failed numerically and proposed a safe point instead
    done: bool  #: the budget is spent, or an ask has found that the strategy has finished
    paused: bool
    driver: str | None  #: the process that is running the campaign now
