"""Where the RTL is, and which files it is made of."""

import os
from dataclasses import dataclass
from pathlib import Path

from digital_neuron.messages.errors import UserError

FILE_LIST = "files.f"
_INCLUDE = "+incdir+"


@dataclass(frozen=True)
class Rtl:
    """What `files.f` lists, as absolute paths."""

    folder: Path
    sources: tuple[Path, ...]
    includes: tuple[Path, ...]

    def with_variants(self, folder: Path) -> list[Path]:
        """The sources, with the files of `folder` in place of those of the same name."""
        variants = sorted(folder.glob("*.v"))
        return list({path.name: path for path in (*self.sources, *variants)}.values())


def rtl_folder() -> Path:
    """`DN_RTL`, or else the RTL that came with this package: in the wheel, or in the checkout."""
    if chosen := os.environ.get("DN_RTL"):
        return Path(chosen).resolve()
    package = Path(__file__).resolve().parents[1]
    return package / "rtl" if (package / "rtl").is_dir() else package.parents[1] / "rtl"


def rtl() -> Rtl:
    """Read the file list."""
    folder = rtl_folder()
    try:
        lines = (folder / FILE_LIST).read_text(encoding="utf-8-sig").splitlines()
    except OSError as error:
        raise UserError(f"{folder / FILE_LIST}: cannot be read: {error.strerror}") from error
    entries = [entry for line in lines if (entry := line.partition("//")[0].strip())]
    return Rtl(
        folder,
        sources=tuple(folder / entry for entry in entries if not entry.startswith(_INCLUDE)),
        includes=tuple(
            folder / entry.removeprefix(_INCLUDE) for entry in entries if entry.startswith(_INCLUDE)
        ),
    )
