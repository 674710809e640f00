"""Each way to install, into an empty environment. `make test-install` runs this.

It needs a package index. The git URL installs what is committed.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = {"asktell": "asktell", "adapters": "asktell/adapters"}


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    """The wheel is built from the source archive, so it lacks whatever that does."""
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
    return folder


@pytest.mark.parametrize("way", ["wheel", "source", "git"])
def test_it_installs_and_runs_a_study(way, archives, tmp_path):
    (wheel,), (source,) = archives.glob("*.whl"), archives.glob("*.tar.gz")
    target = {"wheel": wheel, "source": source, "git": f"git+{ROOT.as_uri()}"}[way]
    home, folder = tmp_path / "environment", tmp_path / "study"
    folder.mkdir()
    subprocess.run([sys.executable, "-m", "venv", home], check=True)
    env = os.environ | {"PATH": f"{home / 'bin'}{os.pathsep}{os.defpath}", "PYTHONPATH": ""}

    def call(program, *words):
        command = [home / "bin" / program, *words]
        return subprocess.run(command, cwd=folder, env=env, check=True, stdout=subprocess.PIPE)

    call("pip", "install", "--quiet", "--no-compile", target)
    (site,) = home.glob("lib/*/site-packages")
    for package, place in PACKAGES.items():
        files = (path for path in (ROOT / package).rglob("*.*") if path.suffix != ".pyc")
        shipped = [site / place / path.relative_to(ROOT / package) for path in files]
        assert [path for path in shipped if not path.exists()] == []
    assert (site / "asktell" / "py.typed").exists()
    assert list(site.glob("asktell-*.dist-info/licenses/LICENSE"))
    assert not (site / "adapters").exists()

    call("asktell", "init", "--strategy", "nash-pe")
    result = json.loads(call("asktell", "run", "study.toml", "--json").stdout)
    assert result["converged"]
    assert result["x"] == pytest.approx({"amount_a": 100 / 3, "amount_b": 70 / 3}, rel=0.03)
    call("asktell", "report", "study.toml")
    assert "Converged." in (folder / "study.html").read_text(encoding="utf-8")
