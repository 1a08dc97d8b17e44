"""The command line's grammar. Each option has the name of the API's argument."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Any

_DATA = "an .npy, .npz, IDX or CSV file, an image, or a folder of images or of streams"
_SIGNED_FLAGS = ("--scale", "--mean", "--std")
_LIST_ITEMS = {"--parameters": r"([A-Za-z_]+=)?\d+,?", "--input-shape": r"\d+,?"}


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Exits with status 2 on a mistake, and with 0 after --help or --version."""
    words = list(argv)
    for index in reversed(range(len(words) - 1)):
        # argparse would take the value in `--mean -0.5,-0.4` for another flag.
        if words[index] in _SIGNED_FLAGS and not words[index + 1].startswith("--"):
            words[index : index + 2] = ["=".join(words[index : index + 2])]
    words = _lists_joined(words)
    networks = [index for index, word in enumerate(words) if word.lower().endswith(".dnn")]
    if len(networks) == 1 and words[: networks[0]][-1:] == ["--html"]:
        # In `report --html NET.dnn` the page has its default name.
        words[networks[0] - 1 : networks[0] + 1] = [words[networks[0]], "--html"]
    return build_parser().parse_args(words)


def _lists_joined(words: list[str]) -> list[str]:
    """`--parameters NTS=1 MAX_BURST=16` and `--input-shape 3 48 192` are one value each."""
    joined: list[str] = []
    for word in words:
        item = _LIST_ITEMS.get(joined[-2]) if len(joined) > 1 else None
        if item and re.fullmatch(item, word):
            joined[-1] = f"{joined[-1].rstrip(',')},{word}"
        else:
            joined.append(word)
    return joined


def build_parser() -> argparse.ArgumentParser:
    """Abbreviated flags are off: each would be a promise that a new flag could break."""
    parser = argparse.ArgumentParser(
        prog="digital-neuron",
        description="Compile a trained network for the Digital Neuron, and run it on the RTL.",
        epilog="Exit status: 0 for success, 1 when a check fails, 2 for a mistake in the input.",
        allow_abbrev=False,
    )
    version = f"%(prog)s {metadata.version('digital-neuron')}"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_arguments, summary in (
        ("compile", _compile, "import and quantise an ONNX or TFLite model"),
        ("run", _run, "run samples on the RTL or on its bit-exact model"),
        ("report", _report, "show the time, energy, memory and bottleneck, and each layer's cost"),
        ("export", _export, "write the memory image and a C header for firmware"),
    ):
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False
        )
        add_arguments(command)
        command.add_argument("--force", action="store_true", help="replace files that are not ours")
    return parser


def _compile(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", type=_path, help="the trained network: .onnx or .tflite")
    add(
        "--calibration",
        metavar="DATA",
        type=_path,
        help=f"typical inputs: {_DATA}; a quantised model can do without",
    )
    add("-o", "--output", metavar="NET.dnn", type=_path, required=True, help="the file to write")
    add("--weights", type=int, choices=(8, 5), default=8, help="bits a weight (default: 8)")
    add(
        "--least-weights",
        type=int,
        choices=(8, 6, 5),
        default=5,
        help="give no layer's weights fewer bits; 8 forbids the 6-bit ones that load faster",
    )
    add(
        "--input-shape",
        metavar="[INPUT=]N,N,...",
        action=_ByInput,
        type=_named(_shape),
        help="fix a dynamic input, in the model's own order, as in 1,3,48,192",
    )
    add(
        "--constant",
        metavar="INPUT=VALUE",
        action=_ByInput,
        type=_named(_constant, is_optional=False),
        help="fix an input's value, as in sr=16000",
    )
    add(
        "--state",
        metavar="OUTPUT=INPUT",
        action="append",
        type=_pair,
        default=[],
        help="feed an output back as an input of the next step, starting from zero",
    )
    add(
        "--keep-state",
        action="store_true",
        help="let a fused LSTM carry its state on from each sample to the next",
    )
    add(
        "--cut-at",
        metavar="TENSOR",
        action="extend",
        nargs="+",
        default=[],
        help="make these tensors the outputs, and leave out what follows them",
    )
    add("--print-after", metavar="PASS", help="print the result of one of the compiler's passes")
    add = parser.add_argument_group(
        "preprocessing",
        "The network's input is (x * S - M) / D, and the .dnn remembers it. M and D may be "
        "comma-separated, one a channel. A number may be a fraction, as in --scale 1/255. With "
        "INPUT= before it, a value is for that input alone.",
    ).add_argument
    for flag, letter, parse, default in (
        ("--scale", "S", _number, 1),
        ("--mean", "M", _numbers, 0),
        ("--std", "D", _numbers, 1),
    ):
        add(
            flag,
            metavar=f"[INPUT=]{letter}",
            action=_ByInput,
            type=_named(parse),
            default=argparse.SUPPRESS,
            help=f"default: {default}",
        )
    add("--bgr", action="store_true", help="read images as blue, green, red, as OpenCV does")
    _sample_options(parser)


def _run(parser: argparse.ArgumentParser) -> None:
    _network_options(parser)
    add = parser.add_argument
    add("samples", metavar="INPUT", type=_path, help=_DATA)
    add(
        "--backend",
        choices=("rtl", "model", "board"),
        default="rtl",
        help="rtl (default) and board check every output against the model; model predicts the "
        "clocks",
    )
    add("--port", metavar="DEVICE", type=_path, help="the board's serial port")
    add(
        "--output",
        metavar="FILE",
        type=_path,
        help="save real values: OUT.npz holds every output by name, and OUT.npy the first",
    )
    add("--json", action="store_true", help="print the result as one JSON object")
    _sample_options(parser)


def _report(parser: argparse.ArgumentParser) -> None:
    _network_options(parser)
    add = parser.add_argument
    add("--clock-mhz", metavar="F", type=_number, help="give times for a clock of this frequency")
    add(
        "--process",
        metavar="NAME",
        type=_path,
        default="sg13g2",
        help="estimate energy for sg13g2 (130 nm, the default), 65nm (a projection) or a TOML file",
    )
    add("--json", action="store_true", help="print the report as one JSON object")
    add(
        "--print-after",
        metavar="PASS",
        help="print a scheduler pass's result instead; `program` lists the instructions",
    )
    add(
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
    add("--self-test", action="store_true", help="put a known input and its output in the header")


def _network_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", metavar="NET.dnn", type=_path, help="what `compile` wrote")
    add = parser.add_argument_group("hardware").add_argument
    add(
        "--schedule",
        choices=("fast", "energy", "paper"),
        default="fast",
        help="fast (default) takes the quickest mapping of each layer; energy takes the least"
        " energy within a tenth more clocks; paper keeps to the paper's mappings",
    )
    add(
        "--parameters",
        metavar="NAME=N,...",
        action=_Gather,
        type=parameter_values,
        help="parameters of dn_top that differ from the defaults, as in NTS=1,MAX_BURST=16",
    )
    add(
        "--latency",
        metavar="CLOCKS",
        type=_count,
        default=argparse.SUPPRESS,
        help="how long the memory takes to answer (default: 16)",
    )
    add(
        "--bandwidth",
        metavar="BYTES",
        type=_number,
        default=argparse.SUPPRESS,
        help="bytes that the memory moves in a clock (default: the bus's 16; 16-bit SDRAM: 2)",
    )
    add(
        "--state-in-memory",
        action="store_true",
        help="keep the state in the scratch buffer, so that other networks can run between steps",
    )


def _sample_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("samples").add_argument
    add("--labels", metavar="FILE", type=_path, help="the samples' classes: IDX, .npy, text or CSV")
    add("--classes", metavar="FILE", type=_path, help="the names of the classes, one a line")
    add("--limit", metavar="N", type=_count, help="use only N samples")
    add("--reset-every", metavar="N", type=_count, help="begin a new stream after every N steps")
    add(
        "--resize",
        choices=("crop", "stretch", "letterbox"),
        help="how an image of another shape is fitted (default: as compiled, or else crop)",
    )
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


class _Gather(argparse.Action):
    """A second --parameters adds to the first."""

    def __call__(self, _: Any, options: argparse.Namespace, more: Any, *__: Any) -> None:  # type: ignore[override]
        setattr(options, self.dest, (getattr(options, self.dest) or {}) | more)


class _ByInput(argparse.Action):
    """Gathers values by the name of their input. One that names none goes under None."""

    def __call__(self, _: Any, options: argparse.Namespace, more: Any, *__: Any) -> None:  # type: ignore[override]
        (name, value), known = more, getattr(options, self.dest, None) or {}
        if name is not None and known.get(name, value) != value:
            raise argparse.ArgumentError(self, f"{name!r} is given two values")
        setattr(options, self.dest, known | {name: value})


def _named(
    parse: Callable[[str], object], is_optional: bool = True
) -> Callable[[str], tuple[str | None, object]]:
    """A name may hold anything, but no value holds an equals sign."""

    def named(text: str) -> tuple[str | None, object]:
        name, equals, value = text.rpartition("=")
        if not name and (equals or not is_optional):
            raise argparse.ArgumentTypeError(f"{text!r} does not begin with INPUT=")
        return name or None, parse(value)

    return named


def _pair(text: str) -> str:
    """Only the model's own names can tell which equals sign parts the two."""
    if "=" not in text[1:-1]:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form OUTPUT=INPUT")
    return text


def _constant(text: str) -> object:
    """Whole numbers stay whole: a float would not hold every int64."""
    truths = {"true": True, "false": False}
    words = [word.strip().lower() for word in text.strip("[]() ").split(",")]
    values = [
        truths[w] if w in truths else int(w) if re.fullmatch(r"[-+]?\d{1,19}", w) else _number(w)
        for w in words
    ]
    return values[0] if len(values) == 1 else tuple(values)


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


def _shape(text: str) -> tuple[int, ...]:
    sizes = re.split(r"\s*[,x]\s*|\s+", text.strip("[]() "))
    if not all(size.isdecimal() and int(size) for size in sizes):
        raise argparse.ArgumentTypeError(f"{text!r} is not a shape such as 1,3,48,192")
    return tuple(map(int, sizes))


def parameter_values(text: str) -> dict[str, int]:
    """As --parameters gives them."""
    pairs = [item.partition("=") for item in re.split(r",|(?<=\d)\s+", text.strip())]
    if not all(equals for _, equals, _ in pairs):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=N,NAME=N")
    return {name.strip().upper(): _count(value.strip()) for name, _, value in pairs}
