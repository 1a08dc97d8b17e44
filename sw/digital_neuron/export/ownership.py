"""Tell the files that `export` wrote, and that nobody has edited since, from all others."""

import hashlib
import re
import zlib
from pathlib import Path

from digital_neuron.export.c_text import c_string
from digital_neuron.export.driver import DRIVER_FILES, driver_folder
from dn_models.isa import MAGIC

_FOREIGN = "was not written by export"
_EDITED = "has been edited"
_LARGEST = 1 << 30
_OPENING = re.compile(rb"/\* Describes the memory image (\w+)\.bin\. Written by `digital-neuron e")
_SEAL = b"/* While the lines above have this SHA-256, `export` may replace them:\n * %s */\n"
_SEAL_BYTES = len(_SEAL % bytes(64))

_RELEASED_DRIVERS = {
    "55fdbb38acb88d1a1cd296f5ce16d2fd70db94a61989d4e8382ef5af28d3adfb",
    "135989ec3b675f2c27ca7b5a4f98be008b57b7ea5e4c9581aafaec79bb6f612f",
    "12557fb191e8100d4b5c7322df8c08aee41bf1db2b3824aa9061ffcb89a48cdc",
    "c70a3f6419ba4fb2aab20d287aeefaaf1f89a9ba941392314040f32a15f5c8f7",
    "c2b00141d53758e0d007576f2bb47347a881a941965edd9a10660571584eddb7",
    "dd632f7da9491ca40e80cbc4eb493d30d20b470c5694b29c8a3c68c643e92c9b",
}
"""The SHA-256 of each driver file of each earlier release."""

_UNSEALED_OUTLINES = {
    "342e896881dd21a15a05d9cc5d01be990dd9a48d73d09b9383db5539757edc7c",
    "40f99b914b78d7452dfa9ef24a335a854648441dc2e507a8197083108148dc06",
}
"""Release 0.1 did not seal its headers. These are their outlines, for sums and for bytes."""


def sealed(header: bytes) -> bytes:
    """The header with a last comment by which any later edit shows."""
    return header + _SEAL % _digest(header).encode()


def objection(path: Path, stem: str) -> str | None:
    """Why the export of the network `stem` should not replace this file, or None if it may."""
    content = _read(path)
    if content is None:
        return _FOREIGN
    if path.name in DRIVER_FILES:
        ours = {*_RELEASED_DRIVERS, _digest(_as_text((driver_folder() / path.name).read_bytes()))}
        return None if _digest(_as_text(content)) in ours else f"{_EDITED}, or {_FOREIGN}"
    if path.suffix == ".bin":
        return _against_image(content, _read(path.with_suffix(".h")) or b"")
    return _against_header(_as_text(content), stem)


def _against_image(image: bytes, header: bytes) -> str | None:
    """The header beside an image has its checksum. Without one, the image must look like ours."""
    recorded = re.search(rb"_IMAGE_CRC32 0x([0-9A-F]{8})u", header)
    if recorded and int(recorded[1], 16) == zlib.crc32(image):
        return None
    word = int.from_bytes(image[:4], "little")
    version = word >> 16 & 15
    weight_bits = word >> (24 if version < 4 else 20) & 15
    if word & 0xFFFF != MAGIC or not version or weight_bits not in (5, 8) or len(image) % 16:
        return _FOREIGN
    return "is not the image that the header beside it describes" if recorded else None


def _against_header(header: bytes, stem: str) -> str | None:
    opening = _OPENING.match(header)
    if not opening:
        return _EDITED if b"`digital-neuron export`" in header else _FOREIGN
    if header != sealed(header[:-_SEAL_BYTES]):
        return None if _outline(header, opening[1]) in _UNSEALED_OUTLINES else _EDITED
    # Names such as "a-b" and "a b" make one identifier.
    source = re.search(rb"^#define \w+_NAME (.*)$", header, re.MULTILINE)
    if source and source[1].decode() != c_string(stem):
        return f"was exported from another network, {source[1].decode()}"
    return None


def _outline(header: bytes, name: bytes) -> str:
    """The digest of what is left of an unsealed header without all that depends on the network."""
    number, sizes = rb"-?\d[\d.]*(?:e[-+]\d+)?", rb"\([\d, ]*\)"
    for varying in (
        rb"\b%s(?=\.bin)" % name,
        rb"\b(%s|%s)_(?!SCALE|CHANNEL\(|CONFIG|t\b|softmax)" % (name, name.upper()),
        rb"(?<=\[\] = \{)(\s+%s,?)+" % number,
        rb"(?<=_INDEX\(y, x, c\) )\w+_order\[[^\]\n]*\]\nstatic const uint32_t \w+\[\] = \{\n\};",
        rb"(?<=_INDEX\(y, x, c\) )\(\(y\) \* \d+u \+ \(x\) \* \d+u \+ \(c\) \* \d+u\)",
        rb"0x[0-9A-F]{8}u|(?<= )\d+u|(?<=_ZERO )-?\d+|(?<=SOFTMAX )[01]",
        rb"(?<=_SCALE \()%s|(?<=the shape )%s" % (number, sizes),
        rb"an unsigned byte|a little-endian int32_t",
        rb"does not end in a softmax\.",
        rb"ends in (log_)?softmax over the axes %s of a sample\. That is left to you\." % sizes,
    ):
        header = re.sub(varying, b"", header)
    return _digest(header)


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes() if path.is_file() and path.stat().st_size <= _LARGEST else None
    except OSError:
        return None


def _as_text(content: bytes) -> bytes:
    """A checkout on Windows changes the ends of lines, which is no edit."""
    return content.replace(b"\r\n", b"\n")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
