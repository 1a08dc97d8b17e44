"""What the project needs is stated alike everywhere, and a missing prerequisite gets one line."""

import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.specifiers import SpecifierSet

from dn_tools.checkout import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
MINORS = [n for n in range(30) if f"3.{n}" in SpecifierSet(PROJECT["requires-python"])]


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


@pytest.mark.parametrize("minor", range(10, 17))
def test_setup_takes_the_pythons_that_the_package_takes(tmp_path, minor):
    python = tmp_path / "python"
    python.write_text(
        f'#!/bin/sh\n[ "$1" = -c ] || exit 1\n'
        f'exec "{sys.executable}" -c "import sys; sys.version_info = (3, {minor}, 0); $2"\n'
    )
    python.chmod(0o755)
    for name in ("requirements.txt", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copy(ROOT / "tools/setup.sh", tmp_path)
    command = ["sh", "setup.sh", python, "requirements.txt"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    assert ("cannot make a virtual environment" in said) == (minor in MINORS)


@pytest.mark.parametrize("name", ["README.md", "docs/reference/limits.md", "tools/setup.sh"])
def test_the_same_pythons_are_promised_everywhere(name):
    assert f"Python 3.{MINORS[0]} to 3.{MINORS[-1]}" in (ROOT / name).read_text()


def test_the_core_has_the_packages_version():
    assert f"digital-neuron:{PROJECT['version']}\n" in (ROOT / "digital-neuron.core").read_text()


def test_every_dependency_has_a_lower_bound_for_the_nightly_run_to_test():
    needs = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["litex"]]
    assert [need for need in needs if ">=" not in need] == []
