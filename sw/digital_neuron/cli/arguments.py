"""The command line's grammar. Each option has the name of the API's argument."""

import argparse
import math
from collections.abc import Sequence
from typing import Any

_DATA = "an .npy, .npz, IDX or CSV file, an image, or a folder of images"
_SIGNED_FLAGS = ("--scale", "--mean", "--std")


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Exits with status 2 on a mistake, and with 0 after --help or --version."""
    words = list(argv)
    for index in reversed(range(len(words) - 1)):
        # argparse would take the value in `--mean -0.5,-0.4` for another flag.
        if words[index] in _SIGNED_FLAGS and not words[index + 1].startswith("--"):
            words[index : index + 2] = ["=".join(words[index : index + 2])]
    networks = [index for index, word in enumerate(words) if word.lower().endswith(".dnn")]
    if len(networks) == 1 and words[: networks[0]][-1:] == ["--html"]:
        # In `report --html NET.dnn` the page has its default name.
        words[networks[0] - 1 : networks[0] + 1] = [words[networks[0]], "--html"]
    return build_parser().parse_args(words)


def build_parser() -> argparse.ArgumentParser:
    """Abbreviated flags are off: each would be a promise that a new flag could break."""
    parser = argparse.ArgumentParser(
        prog="digital-neuron",
        description="Compile an ONNX network for the Digital Neuron, and run it on the RTL.",
        epilog="Exit status: 0 for success, 1 when a check fails, 2 for a mistake in the input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, default=argparse.SUPPRESS,
                        help="show the version and exit")  # fmt: skip
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_arguments, summary in (
        ("compile", _compile, "import and quantise an ONNX model"),
        ("run", _run, "run samples on the RTL or on its bit-exact model"),
        ("report", _report, "show each layer's clocks, memory traffic and error"),
        ("export", _export, "write the memory image and a C header for firmware"),
    ):
        description = f"{summary[0].upper()}{summary[1:]}."
        add_arguments(
            commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        )
    return parser


def _compile(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL.onnx", type=_path, help="the trained network")
    add("--calibration", metavar="DATA", type=_path, required=True, help=f"typical inputs: {_DATA}")
    add("-o", "--output", metavar="NET.dnn", type=_path, required=True, help="the file to write")
    add("--weights", type=int, choices=(8, 5), default=8, help="bits a weight (default: 8)")
    add = parser.add_argument_group(
        "preprocessing",
        "The network's input is (x * S - M) / D, and the .dnn remembers it. M and D may be "
        "comma-separated, one a channel. A number may be a fraction, as in --scale 1/255.",
    ).add_argument
    add("--scale", metavar="S", type=_number, default=1.0, help="default: 1")
    add("--mean", metavar="M", type=_numbers, default=0.0, help="default: 0")
    add("--std", metavar="D", type=_numbers, default=1.0, help="default: 1")
    _sample_options(parser)


def _run(parser: argparse.ArgumentParser) -> None:
    _network_options(parser)
    add = parser.add_argument
    add("samples", metavar="INPUT", type=_path, help=_DATA)
    add("--labels", metavar="FILE", type=_path, help="class numbers: IDX, .npy, text or CSV")
    add(
        "--backend",
        choices=("rtl", "model"),
        default="rtl",
        help="rtl (default) checks every output against the model; model predicts the clocks",
    )
    add("--output", metavar="OUT.npy", type=_path, help="save the outputs as real values")
    add("--json", action="store_true", help="print the result as one JSON object")
    _sample_options(parser)


def _report(parser: argparse.ArgumentParser) -> None:
    _network_options(parser)
    parser.add_argument(
        "--html",
        metavar="FILE",
        type=_path,
        nargs="?",
        const=True,
        help="also write a page with charts (default: NET.html, beside the network)",
    )


def _export(parser: argparse.ArgumentParser) -> None:
    _network_options(parser)
    add = parser.add_argument
    add(
        *("-o", "--output"),
        dest="folder",
        metavar="FOLDER",
        type=_path,
        help="where to write NET.bin and NET.h (default: beside the network)",
    )
    add("--driver", action="store_true", help="also write the C driver's sources")


def _network_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", metavar="NET.dnn", type=_path, help="what `compile` wrote")
    add = parser.add_argument_group("hardware").add_argument
    add(
        "--schedule",
        choices=("fast", "paper"),
        default="fast",
        help="fast (default) takes the quickest mapping of each layer; paper keeps to the paper's",
    )
    add(
        "--parameters",
        metavar="NAME=N,...",
        type=_parameters,
        help="parameters of dn_top that differ from the defaults",
    )


def _sample_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("samples").add_argument
    add("--limit", metavar="N", type=_count, help="use only the first N samples")
    add(
        "--layout",
        choices=("channels-first", "channels-last"),
        help="how an array is stored, where its shape does not tell",
    )
    add(
        "--label-column",
        metavar="COLUMN",
        help="a table's column of labels: its heading, its number from 1, first or last",
    )


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib import metadata  # slow to load

        try:
            print(parser.prog, metadata.version("digital-neuron"))
        except metadata.PackageNotFoundError:
            print(parser.prog, "(a source tree that is not installed)")
        parser.exit()


def _path(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return text


def _number(text: str) -> float:
    top, slash, bottom = text.partition("/")
    try:
        value = float(top) / float(bottom if slash else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.5 or 1/255")
    return value


def _numbers(text: str) -> tuple[float, ...]:
    return tuple(map(_number, text.strip("[]() ").split(",")))


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _parameters(text: str) -> dict[str, int]:
    pairs = [item.partition("=") for item in text.split(",")]
    if not all(equals for _, equals, _ in pairs):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=N,NAME=N")
    return {name.strip().upper(): _count(value.strip()) for name, _, value in pairs}
