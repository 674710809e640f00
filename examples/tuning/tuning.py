"""Tune a small network on scikit-learn's digits for six objectives at once."""

import warnings

import numpy as np
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from asktell import CKS, Campaign, Integer, Problem, Real

images, digits = load_digits(return_X_y=True)
train, test, train_digits, test_digits = train_test_split(
    images / 16, digits, test_size=0.5, stratify=digits, random_state=0
)

problem = Problem(
    variables={
        "units": Integer(4, 64),
        "epochs": Integer(2, 30),
        "learning_rate": Real(1e-3, 1e-1, log=True),
        "penalty": Real(1e-4, 1, log=True),
        "emphasis_8": Real(0.2, 5, log=True),
        "emphasis_9": Real(0.2, 5, log=True),
    },
    objectives=["error_8", "error_9", "error_others", "weights", "training_gflop", "weight_norm"],
    noisy=True,
)


def train_and_test(x, seed):
    """The emphasis on a digit is how much more often it is drawn into the training set."""
    chances = np.array([1] * 8 + [x["emphasis_8"], x["emphasis_9"]])[train_digits]
    rows = np.random.default_rng(seed).choice(len(train), len(train), p=chances / chances.sum())
    network = MLPClassifier(
        [x["units"]],
        alpha=x["penalty"],
        batch_size=64,
        learning_rate_init=x["learning_rate"],
        max_iter=x["epochs"],
        random_state=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early is the point
        network.fit(train[rows], train_digits[rows])
    wrong = network.predict(test) != test_digits
    weights = np.concatenate([layer.ravel() for layer in network.coefs_ + network.intercepts_])
    return {
        "error_8": wrong[test_digits == 8].mean(),
        "error_9": wrong[test_digits == 9].mean(),
        "error_others": wrong[test_digits < 8].mean(),
        "weights": len(weights),
        "training_gflop": 6e-9 * len(weights) * len(train) * network.n_iter_,
        "weight_norm": np.linalg.norm(weights),
    }


if __name__ == "__main__":
    with Campaign(problem, CKS(), budget=70, seed=0, path="tuning.campaign") as campaign:
        result = campaign.run(train_and_test)
    print(result.reason)
    for name, value in result.x.items():
        print(f"{name:16}{value:10.4g}")
    for name, ratio in result.ratios.items():
        print(f"{name:16}{result.values[name]:10.4g}   no worse than {ratio:.0%} of all designs")
