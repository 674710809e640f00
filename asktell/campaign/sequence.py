"""`Campaign.trials`"""

from collections.abc import Iterator, Sequence
from typing import overload

from asktell.campaign.store import Store
from asktell.campaign.trial import Trial
from asktell.campaign.trials import TrialTable


class Trials(Sequence[Trial]):
    """The trials that existed when it was made, by id. Each is read from the store on demand."""

    def __init__(self, store: Store, table: TrialTable) -> None:
        self._store, self._table = store, table
        with store.read() as transaction:
            self._ids = range(transaction.progress.trials)

    def __len__(self) -> int:
        return len(self._ids)

    @overload
    def __getitem__(self, index: int) -> Trial: ...
    @overload
    def __getitem__(self, index: slice) -> list[Trial]: ...
    def __getitem__(self, index: int | slice) -> Trial | list[Trial]:
        with self._store.read() as transaction:
            if isinstance(index, slice):
                return [self._table.read(transaction, i) for i in self._ids[index]]
            return self._table.read(transaction, self._ids[index])

    def __iter__(self) -> Iterator[Trial]:
        for start in range(0, len(self), 128):  # short transactions keep writers moving
            yield from self[start : start + 128]

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Sequence)
            and len(self) == len(other)
            and all(mine == theirs for mine, theirs in zip(self, other, strict=True))
        )

    def __repr__(self) -> str:
        return f"<{len(self)} trials>"
