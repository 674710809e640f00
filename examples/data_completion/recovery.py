"""Plot a campaign's boundary data against the truth: python recovery.py [CAMPAIGN] [PICTURE]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import BSpline

from asktell import Campaign

KNOTS = 8
ANGLES = np.linspace(0, 2 * np.pi, 240, endpoint=False)
TITLES = {"zeta": "Temperature", "eta": "Flux"}


def basis():
    """(angles, knots) the periodic cubic B-splines of cauchy.edp."""
    offsets = (ANGLES[:, None] * KNOTS / (2 * np.pi) - np.arange(KNOTS) + 4) % KNOTS - 4
    return np.nan_to_num(BSpline.basis_element(np.arange(-2, 3), extrapolate=False)(offsets))


def truth():
    """exp(x) cos(y) on the inner circle, and its derivative towards the centre."""
    field = np.exp(0.5 * np.exp(1j * ANGLES))
    return {"zeta": field.real, "eta": -(field * np.exp(1j * ANGLES)).real}


def errors(x):
    """The L2 error of each curve, relative to the true curve's norm."""
    return {
        name: float(np.linalg.norm(basis() @ x[name] - curve) / np.linalg.norm(curve))
        for name, curve in truth().items()
    }


def plot(x):
    figure = Figure(figsize=(8, 3), layout="constrained")
    for axes, (name, curve) in zip(figure.subplots(1, 2), truth().items(), strict=True):
        axes.plot(np.degrees(ANGLES), curve, "k--", label="true")
        axes.plot(np.degrees(ANGLES), basis() @ x[name], label="recovered")
        axes.set_title(f"{TITLES[name]} on the inner circle: error {errors(x)[name]:.1%}")
        axes.set(xlabel="angle (degrees)", xticks=range(0, 361, 90))
        axes.legend()
    return figure


if __name__ == "__main__":
    path = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("cauchy.campaign")
    with Campaign.open(path) as campaign:
        result = campaign.result()
    plot(result.x).savefig(sys.argv[2] if len(sys.argv) > 2 else "recovery.png", dpi=100)
    print(result.reason, errors(result.x))
