"""The wheel, installed away from the checkout with only the packages that it asks for."""

import json
import os
import shutil
import subprocess
import sys
import venv
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]


def link_dependencies(distribution, site):
    """Stands in for pip's download: what is declared, and no more, comes from this environment."""
    for requirement in map(Requirement, distribution.requires or ()):
        if requirement.marker and not requirement.marker.evaluate({"extra": ""}):
            continue
        needed = metadata.distribution(requirement.name)
        assert requirement.specifier.contains(needed.version, prereleases=True), requirement
        for top in {file.parts[0] for file in needed.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(needed.locate_file(top))
        link_dependencies(needed, site)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by way of the source archive, so that a file missing from either shows."""
    folder = tmp_path_factory.mktemp("dist")
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """Runs one of the installed commands in an empty folder."""
    home = tmp_path_factory.mktemp("home") / "a user"
    venv.create(home / "env", symlinks=True)
    environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "DN_RTL")}
    pip = [sys.executable, "-m", "pip", "--python", home / "env/bin/python", "install"]
    subprocess.run([*pip, "-q", "--no-index", "--no-deps", wheel], check=True, env=environment)
    site = next(home.glob("env/lib/*/site-packages"))
    link_dependencies(metadata.Distribution.at(next(site.glob("digital_neuron-*"))), site)

    def run(name, *words):
        result = subprocess.run(
            [home / "env/bin" / name, *words],
            cwd=home,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    return run


def test_the_wheel_holds_three_packages_and_all_the_rtl(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    tops = {name.split("/")[0] for name in names if ".dist-info/" not in name}
    assert tops == {"digital_neuron", "dn_models", "dn_tb"}
    sources = [*(ROOT / "rtl").rglob("*.v*"), ROOT / "rtl/files.f", *(ROOT / "driver").iterdir()]
    assert {f"digital_neuron/{path.relative_to(ROOT)}" for path in sources} <= names


def test_every_command_works_outside_the_checkout(installed):
    where = "from digital_neuron import examples as e; print(e.LENET, e.DIGITS, sep='\\n')"
    model, digits = installed("python", "-c", where).splitlines()
    assert "a user" in model
    assert installed("digital-neuron", "--version").split()[1][0].isdigit()
    compile_flags = ("--calibration", digits, "--scale", "1/255", "-o", "net.dnn")
    installed("digital-neuron", "compile", model, *compile_flags)
    run = installed("digital-neuron", "run", "net.dnn", digits, "--limit", "4", "--json")
    assert json.loads(run)["accuracy"] == 1
    assert "Total" in installed("digital-neuron", "report", "net.dnn", "--html")
    assert "dn_driver.c" in installed("digital-neuron", "export", "net.dnn", "--driver")


def test_the_benches_run_outside_the_checkout(installed):
    assert "passed" in installed("digital-neuron-sim", "--test", "element")


def test_the_kits_example_runs_outside_the_checkout(installed, tmp_path):
    example = shutil.copytree(ROOT / "examples/two_accelerators", tmp_path / "my bench")
    said = installed("digital-neuron-sim", "--module", example / "my_tests.py")
    assert "dsp: runs that ended: 4 NONE, 1 ABORTED, 1 BAD_HEADER" in said
    assert "only the bus" not in said
