"""Two tenants heat one plate: -div(k(T) grad T) = sources, k = 1 + T/2, and T = 0 on the edge.

Linear finite elements on a regular mesh, with Picard iterations. It needs Python alone.
"""

from math import exp
from pathlib import Path

CELLS = 10
ROOMS = [(0.3, 0.5), (0.7, 0.4)]  # each tenant's heater, where they also sit
WISHES = [2.0, 1.5]  # the temperature that each would like
PRICES = [0.5, 0.3]  # of energy


def bump(room, x, y):
    return exp(-((x - room[0]) ** 2 + (y - room[1]) ** 2) / 0.04)


def triangles():
    """Each as (node at the right angle, its two neighbours), a node being (i, j)."""
    for i in range(CELLS):
        for j in range(CELLS):
            yield (i + 1, j), (i, j), (i + 1, j + 1)
            yield (i, j + 1), (i, j), (i + 1, j + 1)


def solve_banded(rows, load):
    """Gaussian elimination of a symmetric system whose rows are dicts."""
    order = sorted(load)
    for pivot in order:
        later = {node: value for node, value in rows[pivot].items() if node > pivot}
        for node, value in later.items():
            factor = value / rows[pivot][pivot]
            load[node] -= factor * load[pivot]
            for other, entry in later.items():
                rows[node][other] = rows[node].get(other, 0) - factor * entry
    solution = {}
    for node in reversed(order):
        known = sum(value * solution[other] for other, value in rows[node].items() if other > node)
        solution[node] = (load[node] - known) / rows[node][node]
    return solution


def costs(powers):
    inner = [(i, j) for i in range(1, CELLS) for j in range(1, CELLS)]
    bumps = [{(i, j): bump(room, i / CELLS, j / CELLS) for i, j in inner} for room in ROOMS]
    load = {n: 100 * sum(p * b[n] for p, b in zip(powers, bumps, strict=True)) for n in inner}
    temperature = dict.fromkeys(inner, 0.0)
    for _ in range(100):
        rows = {node: {node: 0.0} for node in inner}
        for corner, *ends in triangles():
            k = 1 + sum(temperature.get(node, 0) for node in (corner, *ends)) / 6
            for a, b in [(corner, end) for end in ends] + [(end, corner) for end in ends]:
                if a in rows:
                    rows[a][a] += k / 2
                    if b in rows:
                        rows[a][b] = rows[a].get(b, 0) - k / 2
        previous = temperature
        temperature = solve_banded(rows, {node: load[node] / CELLS**2 for node in inner})
        if max(abs(temperature[node] - previous[node]) for node in inner) < 1e-10:
            break
    else:
        raise SystemExit("The iterations did not converge.")
    felt = [sum(b[n] * temperature[n] for n in inner) / sum(b.values()) for b in bumps]
    return [(felt[i] - WISHES[i]) ** 2 + PRICES[i] * powers[i] ** 2 for i in range(2)]


if __name__ == "__main__":
    params = dict(line.split() for line in Path("params.txt").read_text().splitlines())
    west, east = costs([float(params["heater_west"]), float(params["heater_east"])])
    Path("results.txt").write_text(f"cost_west {west!r}\ncost_east {east!r}\n")
