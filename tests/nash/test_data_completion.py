import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from asktell import Campaign, NashFixedPoint
from asktell.files.study import Study

EXAMPLE = Path(__file__).parents[2] / "examples" / "data_completion"
pytestmark = pytest.mark.needs("FreeFem++")


def first_run(folder, x, replicates=1):
    study = Study.read(folder / "cauchy.toml")
    strategy = NashFixedPoint(study.strategy.players, start=x)
    with pytest.warns(UserWarning, match="budget"):
        campaign = Campaign(
            study.problem, strategy, budget=replicates, seed=0, replicates=replicates
        )
    campaign.run(study.simulator)
    return np.array([list(trial.values.values()) for trial in campaign.trials])


def test_both_gaps_vanish_at_the_true_boundary_data(tmp_path):
    recovery = runpy.run_path(EXAMPLE / "recovery.py")
    curves = recovery["truth"]().items()
    x = {name: np.linalg.lstsq(recovery["basis"](), y, rcond=None)[0] for name, y in curves}
    assert max(recovery["errors"](x).values()) < 0.02

    noisy = first_run(EXAMPLE, x, replicates=3)
    assert len(np.unique(noisy[:, 0])) == 3
    # Half the integral of the squared P1 interpolant of uniform noise around the unit circle.
    assert noisy[:, 0].mean() == pytest.approx(np.pi * 2 / 3 * 0.25**2 / 3, rel=0.5)

    exact = Path(shutil.copytree(EXAMPLE, tmp_path / "exact"))
    script = exact / "cauchy.edp"
    script.write_text(script.read_text().replace("noise = 0.25", "noise = 0"))
    assert first_run(exact, x).max() < 3e-4
    assert first_run(exact, x | {"zeta": x["zeta"] + 0.2}).min() > 0.03
