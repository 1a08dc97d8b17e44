"""Fetch what `make bench` needs into the folder that DN_DATA names, and check its digests.

A file that is there already is checked, and never replaced.
"""

import argparse
import os
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from digital_neuron.files.atomic import write_atomically
from digital_neuron.messages.errors import UserError
from digital_neuron.sim.children import scratch_folder
from dn_tools.checkout import exit_status, write_json
from dn_tools.fetch.downloads import Downloads, Unavailable
from dn_tools.fetch.recipes import RECIPES
from dn_tools.fetch.sources import MANIFESTS, Source, digest, read_manifest


def _verify(source: Source, content: bytes, whose: str) -> None:
    try:
        found = digest(source.path, content)
    except Exception as error:  # The readers of archives and arrays share no narrower class.
        raise Unavailable(f"{whose} is damaged: {error}") from error
    if source.sha256 and found != source.sha256:
        raise Unavailable(f"{whose} has the SHA-256 digest {found}, not {source.sha256}")


def _provide(source: Source, folder: Path, downloads: Downloads | None) -> None:
    """With no `downloads`, only check. Raises Unavailable."""
    target = folder / source.path
    if target.is_file():
        _verify(source, target.read_bytes(), "the file that is there, which is left alone,")
        return
    if downloads is None:
        raise Unavailable("it is not there")
    try:
        download = downloads.get(source)
    except Unavailable as reason:
        raise Unavailable(f"{source.origin}: {reason}") from reason
    try:
        files = RECIPES[source.recipe](source, download)
    except Exception as error:
        raise Unavailable(f"{source.origin} gave something other than was expected") from error
    _verify(source, files[target.name], f"what {source.origin} gave")
    for name, content in files.items():  # The source's own file comes last, and marks them whole.
        if not target.with_name(name).exists():
            write_atomically(target.with_name(name), content)


def _write_listings(sources: Sequence[Source], folder: Path) -> None:
    """Each folder of networks has a models.json, to which a user may add others."""
    listings = defaultdict(list)
    for source in sources:
        if source.listing:
            path = PurePosixPath(source.path)
            listings[path.parent].append({"name": path.stem, "file": path.name, **source.listing})
    for parent, entries in listings.items():
        if not (target := folder / parent / "models.json").exists():
            write_json(target, entries)


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m dn_tools.fetch", description=__doc__)
    parser.add_argument("--folder", default=os.environ.get("DN_DATA"), help="in place of DN_DATA")
    parser.add_argument("--check", action="store_true", help="fetch nothing, and say what is amiss")
    parser.add_argument(
        "--manifest", type=Path, nargs="+", default=MANIFESTS, help="lists of sources"
    )
    options = parser.parse_args(arguments)
    if not options.folder:
        raise UserError("set DN_DATA, or give --folder, to say where the data is to go")
    return options


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 1 if anything is missing or wrong, having got all the rest."""
    options = _options(arguments)
    folder, sources = Path(options.folder), read_manifest(options.manifest)
    amiss = {}
    if not options.check:
        _write_listings(sources, folder)  # First, so that a folder that is read-only shows at once.
    with scratch_folder() as scratch:
        downloads = None if options.check else Downloads(scratch)
        for source in sources:
            try:
                _provide(source, folder, downloads)
            except (Unavailable, UserError, OSError) as reason:
                amiss[source.path] = reason
    print(f"{len(sources) - len(amiss)} of {len(sources)} are ready for {folder}.")
    if amiss:
        print("These are not:")
        print(*(f"  {name}: {reason}" for name, reason in amiss.items()), sep="\n")
    return 1 if amiss else 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
