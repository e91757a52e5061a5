"""The R package's own tests, where R is installed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qspca

PACKAGE = Path(__file__).parents[1] / "r"
LACKS_PACKAGES = 77
SCRIPT = f"""
if (length(find.package(c("reticulate", "testthat"), quiet = TRUE)) < 2) quit(status = {LACKS_PACKAGES})
testthat::test_local(".", reporter = "check")
"""


def test_the_r_package_has_the_version_of_the_library():
    assert f"\nVersion: {qspca.__version__}\n" in (PACKAGE / "DESCRIPTION").read_text(encoding="utf-8")


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")
def test_the_r_package_passes_its_tests(tmp_path):
    (script := tmp_path / "test.R").write_text(SCRIPT)
    folder = shutil.copytree(PACKAGE, tmp_path / "qspca")
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(["Rscript", script], cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode == LACKS_PACKAGES:
        pytest.skip("R lacks reticulate or testthat")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "library qspca is not installed" not in done.stdout
    assert re.search(r"FAIL 0 \| WARN 0 \| SKIP \d \| PASS [1-9]", done.stdout), done.stdout
