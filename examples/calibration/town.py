"""Commuters choose each day how to get to work. Reads params.txt and writes results.txt.

They weigh yesterday's travel times, money, effort and rain, keep to habits and copy their friends.
Drivers slow the road for cars and buses alike, and riders crowd the bus.
"""

import math
import random
from pathlib import Path
from statistics import fmean

COMMUTERS, DAYS, SETTLING = 250, 30, 6
MODES = CAR, BUS, BIKE, HOME = range(4)


class Commuter:
    def __init__(self, p, rng):
        self.km = min(rng.lognormvariate(1.6, 0.6), 30)
        self.thrift = p["money_weight"] * rng.lognormvariate(0, 0.4)
        self.effort = p["effort"] * rng.lognormvariate(0, 0.5)
        self.has_car = rng.random() < p["car_ownership"]
        self.has_desk = rng.random() < 0.5
        self.friends = rng.sample(range(COMMUTERS), 4)

    def minutes(self, p, jam):
        """By each mode."""
        return 4 + 1.3 * self.km * jam, p["bus_wait"] + 2.2 * self.km * jam, 3.6 * self.km, 0

    def choose(self, p, rng, own, others, jam, crowding, rain):
        appeals = [
            p["car_appeal"] - self.thrift * (2 + 0.25 * self.km) if self.has_car else -math.inf,
            -self.thrift * 1.5 - p["crowd_aversion"] * crowding,
            -self.effort * self.km - p["rain_aversion"] * rain,
            p["home_appeal"] if self.has_desk else -math.inf,
        ]
        appeals[own] += p["habit"]
        for friend in self.friends:
            appeals[others[friend]] += p["imitation"] / len(self.friends)
        odds = [
            math.exp((appeal - p["time_weight"] * minutes) / p["whim"])
            for appeal, minutes in zip(appeals, self.minutes(p, jam), strict=True)
        ]
        return rng.choices(MODES, odds)[0]


def simulate(p, seed):
    rng = random.Random(seed)
    town = [Commuter(p, rng) for _ in range(COMMUTERS)]
    modes, jam, crowding = [rng.choice([BUS, BIKE]) for _ in town], 1.0, 0.0
    trips, wet_bikes = [], []
    for day in range(DAYS):
        rain, before = day % 4 == 3, modes
        modes = [
            commuter.choose(p, rng, own, before, jam, crowding, rain)
            for commuter, own in zip(town, before, strict=True)
        ]
        jam = 1 + (modes.count(CAR) / COMMUTERS / p["road_capacity"]) ** 2 / 2
        crowding = 3 * modes.count(BUS) / COMMUTERS
        if day >= SETTLING:
            for commuter, mode, last in zip(town, modes, before, strict=True):
                trips.append((mode, commuter.minutes(p, jam)[mode], commuter.km, mode != last))
            wet_bikes += [modes.count(BIKE) / COMMUTERS] * rain

    def average(mode, column):
        return fmean([trip[column] for trip in trips if trip[0] == mode] or [0])

    taken = [trip[0] for trip in trips]
    return {
        "car_share": taken.count(CAR) / len(trips),
        "bus_share": taken.count(BUS) / len(trips),
        "bike_share": taken.count(BIKE) / len(trips),
        "wet_bike_share": fmean(wet_bikes),
        "car_minutes": average(CAR, 1),
        "bus_minutes": average(BUS, 1),
        "bike_km": average(BIKE, 2),
        "car_km": average(CAR, 2),
        "switching": fmean(trip[3] for trip in trips),
    }


if __name__ == "__main__":
    lines = Path("params.txt").read_text().splitlines()
    parameters = {name: float(value) for name, value in map(str.split, lines)}
    outputs = simulate(parameters, int(parameters["seed"]))
    Path("results.txt").write_text("".join(f"{k} {v}\n" for k, v in outputs.items()))
