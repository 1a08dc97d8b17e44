"""A missing prerequisite gets one line that says what to install."""

import shutil
import subprocess

import pytest

from dn_tools.checkout import ROOT


@pytest.mark.parametrize(
    ("missing", "advice"),
    [("g++", "apt install g++"), ("python3", "Python 3.11")],
)
def test_a_missing_tool_is_named(tmp_path, missing, advice):
    for tool in {"g++", "cat"} - {missing}:
        (tmp_path / tool).symlink_to(shutil.which(tool))
    for name in ("requirements.txt", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    result = subprocess.run(
        [shutil.which("sh"), ROOT / "tools/setup.sh", "python3", "requirements.txt"],
        cwd=tmp_path,
        env={"PATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    (line,) = result.stderr.splitlines()
    assert result.returncode == 2
    assert advice in line
