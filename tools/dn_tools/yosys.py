"""Run Yosys, and the other open tools, on a copy of their inputs.

The Yosys is conda-forge's unless `DN_YOSYS` names another.
"""

import os
import shutil
import subprocess
import sysconfig
from collections.abc import Mapping, Sequence
from pathlib import Path

from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.sim import conda_forge
from digital_neuron.sim.sources import rtl_folder

PACKAGE = conda_forge.Package("yosys", "0.69", "DN_YOSYS")
_LOG_LINES = 6


def yosys_folder() -> Path:
    """The folder that has `yosys`, `yosys-abc` and `yosys-smtbmc`."""
    chosen = os.environ.get(PACKAGE.setting)
    if not chosen:
        return conda_forge.prefix(PACKAGE) / "bin"
    found = shutil.which(chosen)
    if found is None or Path(found).name != "yosys":
        raise UserError(f"{PACKAGE.setting}: {chosen} is not a program called yosys")
    return Path(found).absolute().parent


def yosys_version() -> str:
    """What tells one Yosys from another, for the names of cached results."""
    if not os.environ.get(PACKAGE.setting):
        return str(PACKAGE)
    return subprocess.check_output([yosys_folder() / "yosys", "-V"], text=True)


def search_path() -> str:
    """PATH, with this Python environment's programs first."""
    return os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])


def run_tool(
    command: Sequence[str], folder: Path, log: str, check: bool = True
) -> subprocess.CompletedProcess[str]:
    """Run a tool of Yosys's, of this Python environment or of the system, and keep its output."""
    own = [str(yosys_folder())] if command[0].startswith("yosys") else []
    path = os.pathsep.join([*own, search_path()])
    if shutil.which(command[0], path=path) is None:
        raise UserError(f"{command[0]} is not installed")
    with (folder / log).open("w") as file:
        status = subprocess.run(
            command,
            cwd=folder,
            env={**os.environ, "PATH": path},
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=subprocess.STDOUT,
            check=False,
        ).returncode
    said = (folder / log).read_text(errors="replace")
    if check and status:
        raise CheckError("\n".join([f"{command[0]} failed:", *said.splitlines()[-_LOG_LINES:]]))
    return subprocess.CompletedProcess(command, status, said)


def run_yosys(script: Sequence[str], folder: Path, name: str = "run") -> str:
    """Run commands in `folder`, where `name`.ys and `name`.log stay, and return the log."""
    (folder / f"{name}.ys").write_text("\n".join(script) + "\n")
    return run_tool(["yosys", "-s", f"{name}.ys"], folder, f"{name}.log").stdout


def copy_rtl(folder: Path) -> None:
    """Put the RTL at `folder`/rtl."""
    shutil.copytree(rtl_folder(), folder / "rtl", dirs_exist_ok=True)


def elaborate(
    folder: Path,
    top: str,
    parameters: Mapping[str, int | str],
    black_boxes: Sequence[str] = (),
    options: str = "",
) -> list[str]:
    """The commands that build `top` from the files under `folder`, reading only those it needs.

    That relies on the project's rule of one module a file, named after it.
    """
    files = {path.stem: path.relative_to(folder) for path in sorted(folder.rglob("*.*v"))}
    libraries = "".join(f" -libdir {path}" for path in sorted({f.parent for f in files.values()}))
    settings = "".join(f" -chparam {name} {value}" for name, value in parameters.items())
    return [
        f"verilog_defaults -add -Irtl/include {options}",
        *(f"read_verilog -lib {files[name]}" for name in black_boxes),
        f"read_verilog -defer {files[top]}",
        f"hierarchy -check -top {top}{libraries}{settings}",
    ]
