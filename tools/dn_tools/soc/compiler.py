"""Compile firmware for the SoC, with the exported network and the driver as `export` wrote them."""

import importlib.util
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from numpy.typing import NDArray

from digital_neuron.export import driver_folder
from digital_neuron.messages.errors import UserError
from digital_neuron.runtime import link
from dn_tools.checkout import ROOT
from dn_tools.soc.board import MOST_BYTES, SDRAM, SDRAM_BYTES

SOURCES = Path(__file__).with_name("firmware")
_GCC = "riscv64-unknown-elf-gcc"
_PACKAGES = ("gcc-riscv64-unknown-elf", "picolibc-riscv64-unknown-elf")
_MAIN_RAM = 0x4000_0000
_C_TYPES = {"uint8": "uint8_t", "int8": "int8_t", "int16": "int16_t", "float32": "float"}
_FLAGS = (
    *("-march=rv32im", "-misa-spec=2.2", "-mabi=ilp32", "-O2", "-flto", "-ffp-contract=off"),
    *("--specs=picolibc.specs", "--crt0=hosted", "-D__vexriscv__", "-Wall"),
    # Code and constants take the lower half of the SDRAM.
    f"-Wl,--defsym=__flash={_MAIN_RAM},--defsym=__flash_size={SDRAM_BYTES // 2}",
    f"-Wl,--defsym=__ram={_MAIN_RAM + SDRAM_BYTES // 2}",
    f"-Wl,--defsym=__ram_size={SDRAM_BYTES // 2},--defsym=__stack_size=0x100000",
)


def has_compiler() -> bool:
    """Whether there is a GCC for RISC-V, and picolibc with it."""
    if shutil.which(_GCC) is None:
        return False
    found = subprocess.check_output([_GCC, "-print-file-name=picolibc.specs"], text=True)
    return Path(found.strip()).is_absolute()


def require_tools() -> None:
    """Install the compiler where that needs no password. Otherwise say what to do, in one line."""
    if importlib.util.find_spec("litex_boards") is None:
        raise UserError("LiteX is missing: pip install -r requirements-soc.txt")
    if not has_compiler() and os.geteuid() == 0 and shutil.which("apt-get"):
        print(f"Installing {' and '.join(_PACKAGES)}.", file=sys.stderr)
        subprocess.run([ROOT / "ci/packages", *_PACKAGES], check=False)
    if not has_compiler():
        raise UserError(f"the firmware needs a compiler: sudo apt install {' '.join(_PACKAGES)}")


def compile_firmware(sources: list[Path], samples: NDArray, inputs: int, folder: Path) -> bytes:
    """What belongs at the start of the SDRAM. It is also left in `folder` as firmware.bin.

    `folder` holds the exported files and the SoC's `generated` headers.
    """
    (folder / "samples.raw").write_bytes(samples.tobytes())
    defines = {
        "BOARD_SAMPLES": f"{len(samples)}u",
        "BOARD_SAMPLE_TYPE": _C_TYPES[samples.dtype.name],
        "BOARD_EACH_INPUT(DO)": " ".join(f"DO({i})" for i in range(inputs)),
    }
    return _compile("firmware", sources, defines, folder, SOURCES / "board.c")


def compile_server(folder: Path) -> bytes:
    """The same for the standard firmware, as server.bin. It needs only the `generated` headers."""
    defines = {
        "SERVER_PROTOCOL": link.PROTOCOL,
        "SERVER_BAUD": link.BAUD,
        "SERVER_MOST_BYTES": link.MOST_BYTES,
        "SERVER_ARENA_BYTES": MOST_BYTES,
        "SERVER_LATENCY": SDRAM.latency,
        "SERVER_BYTES_IN_100_CLOCKS": round(100 * SDRAM.bandwidth),
    }
    return _compile("server", [SOURCES / "server.c"], defines, folder)


def _compile(
    name: str, sources: list[Path], defines: Mapping[str, object], folder: Path, *helpers: Path
) -> bytes:
    litex = importlib.util.find_spec("litex")
    assert litex and litex.origin
    soc = Path(litex.origin).parent / "soc"
    files = (*sources, *helpers, SOURCES / "platform.c", driver_folder() / "dn_driver.c")
    command = [
        *(_GCC, *_FLAGS, f"-I{SOURCES}", "-I.", f"-I{driver_folder()}"),
        *(f"-I{soc / 'cores/cpu/vexriscv'}", "-idirafter", str(soc / "software/include")),
        *(f"-D{macro}={value}" for macro, value in defines.items()),
        *(str(file.absolute()) for file in files),
        *("-lm", "-o", f"{name}.elf"),
    ]
    if subprocess.run(command, cwd=folder, check=False).returncode:
        raise UserError(f"{', '.join(map(str, sources))}: the firmware did not compile")
    copy = [_GCC.replace("gcc", "objcopy"), "-O", "binary", f"{name}.elf", f"{name}.bin"]
    subprocess.run(copy, cwd=folder, check=True)
    return (folder / f"{name}.bin").read_bytes()
