"""Make the study's targets from known parameters. With a campaign's file, judge its answer.

python targets.py [town.campaign]
"""

import sys

import numpy as np
from town import simulate

from asktell import Campaign

KNOWN = {
    "time_weight": 0.05,
    "money_weight": 0.25,
    "effort": 0.12,
    "rain_aversion": 1.5,
    "crowd_aversion": 0.4,
    "car_appeal": 0.9,
    "home_appeal": -1.6,
    "habit": 1.1,
    "imitation": 0.4,
    "whim": 0.8,
    "car_ownership": 0.75,
    "road_capacity": 0.45,
    "bus_wait": 7,
}


def averages(parameters, runs):
    """The mean of each output, and the standard deviation of one run."""
    results = [simulate(parameters, seed) for seed in range(runs)]
    columns = {name: [result[name] for result in results] for name in results[0]}
    return {name: (np.mean(column), np.std(column)) for name, column in columns.items()}


if __name__ == "__main__":
    if len(sys.argv) == 1:
        for name, (mean, _) in averages(KNOWN, 200).items():
            print(f"{name} = {{ target = {mean:.4g} }}")
    else:
        with Campaign.open(sys.argv[1]) as campaign:
            found, goals = averages(campaign.result().x, 100), campaign.problem.objectives
        print(f"{'':16}{'target':>8}{'mean at x':>11}{'error':>8}{'noise of a run':>16}")
        for name, (mean, noise) in found.items():
            target = goals[name].value
            print(
                f"{name:16}{target:8.4g}{mean:11.4g}{mean / target - 1:8.1%}{noise / target:16.1%}"
            )
