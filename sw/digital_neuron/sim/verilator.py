"""Turn Verilog and a C++ main into a cached executable. All that knows Verilator's ways is here.

The Verilator is conda-forge's unless `DN_VERILATOR` names another. A build works on a copy of
its inputs in a temporary folder: make cannot cope with spaces in paths, and a file that is edited
meanwhile cannot end up under the old content's name.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.sim import children, conda_forge
from digital_neuron.sim.cache import cached, digest
from digital_neuron.sim.sources import rtl_folder

PACKAGE = conda_forge.Package("verilator", "5.052", "DN_VERILATOR")

_HEADER_SUFFIXES = (".h", ".vh", ".svh")
_RUNTIME_OPTIMISATION = "-O1"
_MESSAGE_LINES = 40
# Verilator's Perl wrapper fails in a folder with a space in its name, so we do its work: set
# VERILATOR_ROOT, lift the limit on the stack, and start the binary.
_WITH_LARGE_STACK = ("/bin/sh", "-c", 'ulimit -s unlimited 2>/dev/null; exec "$0" "$@"')
# An outer make's job server and variables, or another Verilator's root, must not leak in.
_FOREIGN_VARIABLES = ("MAKEFLAGS", "MFLAGS", "MAKELEVEL", "VERILATOR_ROOT", "VERILATOR_BIN")


@dataclass(frozen=True)
class Build:
    """What to build. The generated class is always `Vtop`.

    `files` are Verilog, `.vlt`, C++ and C sources, and the headers that they include by bare name.
    The RTL's own include folder is always there. Messages and coverage call a file of the RTL
    `rtl/<its path>`, and any other `src/<its name>`.
    """

    top: str
    files: Sequence[Path]
    parameters: Mapping[str, int] = field(default_factory=dict)
    flags: Sequence[str] = ()
    optimisation: str = "-O1"


def job_count() -> int:
    """How many processes to run at once: `DN_JOBS`, or else one for each core that we may use."""
    if chosen := os.environ.get("DN_JOBS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise UserError(f"DN_JOBS must be a whole number of at least 1, not {chosen!r}")
        return int(chosen)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def check_prerequisites() -> None:
    """Say in one line what has to be installed before anything can be built."""
    missing = [tool for tool in ("make", _compiler()) if shutil.which(tool) is None]
    if missing:
        raise UserError(
            f"building the simulator needs {', '.join(missing)}: "
            f"install with your package manager, as in 'sudo apt install {' '.join(missing)}'"
        )


def run_verilator(
    arguments: Sequence[str | Path], folder: Path | None = None
) -> subprocess.CompletedProcess[str]:
    """Run Verilator itself, as for lint. Both of its streams arrive in `stdout`."""
    check_prerequisites()
    return _run([*_command(), *arguments], folder)


def cocotb_harness() -> tuple[Path, tuple[str, ...]]:
    """The C++ main and the flags that make a build into a cocotb simulator."""
    from cocotb_tools import config

    main = config.share_dir / "lib" / "verilator" / "verilator.cpp"
    libraries = shlex.quote(str(config.libs_dir))
    link = f"-Wl,-rpath,{libraries} -L{libraries} -lcocotbvpi_verilator"
    return main, ("--vpi", "-LDFLAGS", link)


def build(what: Build, announce: Callable[[], object] | None = None) -> Path:
    """The executable, named after the top module. `announce` is called if it has to be built."""
    files = _snapshot([*what.files, *sorted(rtl_folder().rglob("*.vh"))])
    arguments = [
        *("--cc", "--exe", "--prefix", "Vtop", "--top-module", what.top, "-o", what.top),
        *("-Mdir", "obj", "-Isrc", "-CFLAGS", "-I../src"),
        *sorted({f"-I{Path(name).parent}" for name in files if name.endswith(".vh")}),
        *(f"-G{name}={value}" for name, value in sorted(what.parameters.items())),
        *what.flags,
        *(name for name in files if not name.endswith(_HEADER_SUFFIXES)),
    ]
    key = digest(_identity(), what.optimisation, *arguments, *files, *files.values())

    def fill(entry: Path) -> None:
        check_prerequisites()
        if announce:
            announce()
        with children.scratch_folder() as folder:
            for name, content in files.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)
            _require(run_verilator(arguments, folder), f"Verilator refused {what.top}")
            _compile(folder / "obj", what.optimisation)
            shutil.move(folder / "obj" / what.top, entry)

    return cached(f"{what.top}-{key}", fill) / what.top


def _snapshot(paths: Sequence[Path]) -> dict[str, bytes]:
    """Each file's content, under the name that it has in the build folder."""
    root = rtl_folder()
    files: dict[str, bytes] = {}
    for path in paths:
        inside = path.is_relative_to(root)
        name = f"rtl/{path.relative_to(root).as_posix()}" if inside else f"src/{path.name}"
        try:
            content = path.read_bytes()
        except OSError as error:
            raise UserError(f"{path}: cannot be read: {error.strerror}") from error
        if files.setdefault(name, content) != content:
            raise ValueError(f"two different files are called {path.name}")
    return files


def _compile(folder: Path, optimisation: str) -> None:
    """Compile and link what Verilator wrote, with a runtime library that all builds share."""
    make = ["make", "-f", "Vtop.mk", f"CXX={_compiler()}", f"LINK={_compiler()}"]
    if root := _root():
        # The package's makefile names conda's tools, which we leave out.
        (folder.parent / "verilator").symlink_to(root)
        (folder.parent / "python").symlink_to(Path(sys.executable).resolve())
        make += ["AR=ar", "VERILATOR_ROOT=../verilator", "PYTHON3=../python"]

    def fill_runtime(name: str, entry: Path) -> None:
        result = _run([*make, f"OPT_GLOBAL={_RUNTIME_OPTIMISATION}", name], folder)
        _require(result, "Verilator's runtime did not compile")
        shutil.copy(folder / name, entry)

    makefiles = (folder / "Vtop_classes.mk").read_text() + (folder / "Vtop.mk").read_text()
    switches = re.findall(r"^VM_TIMING = \d|(?<=\s)-[Dfm]\S+", makefiles, re.MULTILINE)
    key = digest(_identity(), _RUNTIME_OPTIMISATION, *switches)
    objects = [f"{name}.o" for name in re.findall(r"^\s+(verilated\w*) \\$", makefiles, re.M)]
    for name in objects:
        shutil.copy(cached(f"{name}-{key}", partial(fill_runtime, name)) / name, folder)
    settings = [f"OPT_FAST={optimisation}", f"-j{job_count()}", *(f"-o{name}" for name in objects)]
    _require(_run([*make, *settings], folder), "the simulator did not compile")


def _compiler() -> str:
    return os.environ.get("DN_CXX") or "g++"


def _command() -> list[str | Path]:
    chosen = os.environ.get(PACKAGE.setting)
    if not chosen:
        return [*_WITH_LARGE_STACK, conda_forge.prefix(PACKAGE) / "bin" / "verilator_bin"]
    found = shutil.which(chosen)
    if found is None:
        raise UserError(f"{PACKAGE.setting}: {chosen} is not a program")
    return [Path(found).absolute()]


def _root() -> Path | None:
    """Where our own Verilator keeps its runtime, unless the user has chosen another."""
    if os.environ.get(PACKAGE.setting):
        return None
    return conda_forge.prefix(PACKAGE) / "share" / "verilator"


def _identity() -> str:
    """What tells one Verilator and compiler from another. It installs nothing."""
    own = os.environ.get(PACKAGE.setting)
    version = run_verilator(["-V"]).stdout if own else str(PACKAGE)
    return digest(version, _compiler(), os.uname().machine)


def _run(command: Sequence[str | Path], folder: Path | None) -> subprocess.CompletedProcess[str]:
    environment = {k: v for k, v in os.environ.items() if k not in _FOREIGN_VARIABLES}
    if root := _root():
        environment["VERILATOR_ROOT"] = str(root)
    return children.run(command, folder, environment)


def _require(result: subprocess.CompletedProcess[str], complaint: str) -> None:
    if result.returncode:
        lines = [line for line in result.stdout.splitlines() if not line.startswith(_compiler())]
        raise CheckError("\n".join([f"{complaint}:", *lines[:_MESSAGE_LINES]]))
