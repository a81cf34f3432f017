"""The files in deploy/."""

import shutil
import subprocess
import sys
from pathlib import Path

from meshnode.config import load_config
from tests.conftest import require

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"


def test_sample_settings_load_in_both_roles(tmp_path):
    sample = DEPLOY / "meshnode.toml"
    assert load_config({}, str(sample), {}).follow_kernel
    text = sample.read_text().replace("follow-kernel = true", "")
    for key in "peer", "install-routes", "http":
        text = text.replace(f"# {key} =", f"{key} =")
    (tmp_path / "router.toml").write_text(text)
    config = load_config({}, str(tmp_path / "router.toml"), {})
    assert (config.install_routes, len(config.peer), config.http.port) == (True, 1, 9436)


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    require(shutil.which("systemd-analyze"), "needs systemd-analyze")
    unit = tmp_path / "meshnode.service"
    text = (DEPLOY / unit.name).read_text() + (DEPLOY / "router.conf").read_text()
    unit.write_text(text.replace("/usr/local/bin/meshnode", sys.executable))
    for check in ["verify"], ["security", "--offline=true", "--threshold=20"]:
        result = subprocess.run(["systemd-analyze", *check, unit], capture_output=True, text=True)
        assert (result.returncode, result.stderr) == (0, ""), result.stdout
