"""Find strategies, simulators and executors by their `kind`, through entry points."""

from typing import Any, Literal

from asktell.errors import unknown

Role = Literal["strategy", "simulator", "executor"]

_GROUPS = {
    "strategy": "asktell.strategies",
    "simulator": "asktell.simulators",
    "executor": "asktell.executors",
}


def load(role: Role, kind: object) -> Any:
    """The class or function that an installed package registered as `kind`."""
    from importlib.metadata import entry_points  # slow to import, and a tell never needs it

    points = entry_points(group=_GROUPS[role])
    if not isinstance(kind, str) or kind not in points.names:
        raise unknown(f"{role} kind", kind, sorted(points.names))
    return points[kind].load()
