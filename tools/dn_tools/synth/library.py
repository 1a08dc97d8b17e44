"""The library: the cells and SRAM macros of IHP's SG13G2, an open 130 nm process."""

from pathlib import Path

from digital_neuron.messages.errors import UserError
from digital_neuron.sim.cache import cached
from dn_tools.data import MissingData, data_path
from dn_tools.fetch.downloads import Downloads, Unavailable
from dn_tools.fetch.sources import digest, read_manifest

_FOLDER = "ihp"
_CELLS = "sg13g2_stdcell_typ_1p20V_25C.lib"


def installed_library() -> Path | None:
    """The cells' Liberty file, if the data folder has it. The macros' files lie beside it."""
    try:
        return data_path(f"{_FOLDER}/{_CELLS}")
    except MissingData:
        return None


def library_file() -> Path:
    """The same, or else a copy that is fetched into the cache."""
    return installed_library() or cached("sg13g2", _fetch) / _CELLS


def _fetch(folder: Path) -> None:
    downloads = Downloads(folder)
    for source in read_manifest():
        if source.path.startswith(f"{_FOLDER}/"):
            try:
                file = downloads.get(source)
                if digest(source.path, file.read_bytes()) != source.sha256:
                    raise Unavailable("it is not the file that was expected")
            except Unavailable as reason:
                raise UserError(
                    f"{source.origin}: {reason}; set DN_DATA to a folder from `make data`"
                ) from reason
            file.rename(folder / Path(source.path).name)
