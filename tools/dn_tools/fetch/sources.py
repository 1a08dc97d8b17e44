"""What there is to fetch, and how to tell that it is the right thing."""

import gzip
import hashlib
import io
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

MANIFESTS = [Path(__file__).with_name(name) for name in ("sources.toml", "streams.toml")]


@dataclass(frozen=True)
class Source:
    """One file of the data folder. sources.toml says what the fields mean."""

    path: str
    sha256: str = ""
    url: str = ""
    wheel: str = ""
    hub: str = ""
    recipe: str = "whole"
    member: str = ""
    array: str = ""
    span: Sequence[int] = ()
    title: str = ""
    listing: Mapping[str, Any] = field(default_factory=dict)

    @property
    def origin(self) -> str:
        if self.hub:
            return f"{self.hub} on Hugging Face"
        return self.url or f"the Python package {self.wheel}"


def read_manifest(paths: Sequence[Path] = MANIFESTS) -> list[Source]:
    return [Source(**entry) for path in paths for entry in tomllib.loads(path.read_text())["file"]]


def digest(path: str, content: bytes) -> str:
    """Of what a file holds, however it was packed, since packers differ from version to version."""
    match PurePosixPath(path).suffix:
        case ".gz":
            with gzip.open(io.BytesIO(content)) as unpacked:
                return hashlib.file_digest(unpacked, "sha256").hexdigest()
        case ".npy":
            content = np.load(io.BytesIO(content)).tobytes()
        case ".npz":
            with np.load(io.BytesIO(content)) as arrays:
                content = b"".join(arrays[name].tobytes() for name in sorted(arrays))
        case ".csv":
            content = b"\n".join(b",".join(row.split(b",")[:2]) for row in content.splitlines())
    return hashlib.sha256(content).hexdigest()
