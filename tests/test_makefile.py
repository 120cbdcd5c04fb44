import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.running import DATE, OFFLINE, ROOT, require


def test_each_stage_has_a_target_that_writes_its_result(simulated_files):
    require(shutil.which("make"), "make")
    offline = " ".join(f"--set {setting}" for setting in OFFLINE)

    def make(*arguments):
        installed = [f"VENV={sys.prefix}", f"--assume-old={sys.prefix}/.installed"]
        command = ["make", "--file", ROOT / "Makefile", *installed, f"ARGS={offline}", "WAVE=tau2", *arguments]
        return subprocess.check_output(command, text=True)

    stages = {
        ("fetch", f"FROM={simulated_files}"): "manifest.json",
        ("reconstruct",): "waves/tau2/positions.parquet",
        ("calibrate",): "waves/tau2/covariance.parquet",
        ("solve", "METHOD=pro-rata"): "waves/tau2/allocations/pro-rata.parquet",
        ("evaluate", f"DATE={DATE}"): "waves/tau2/rr.csv",
        ("report",): "report.html",
        ("replay",): "waves/tau3/rr.csv",
    }
    for arguments, result in stages.items():
        assert not Path("data", DATE, result).exists()
        make(*arguments)
        assert Path("data", DATE, result).exists()
    assert "tau5" in make("waves")
