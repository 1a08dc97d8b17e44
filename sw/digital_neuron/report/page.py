"""A report as one HTML file, with no script and nothing to fetch."""

import hashlib
import re
from pathlib import Path

import jinja2

from digital_neuron.messages.printable import printable
from digital_neuron.report.figures import Report, answers
from digital_neuron.report.table import HEADINGS, TEXT_COLUMNS

_LARGEST_PAGE = 64 << 20
_UNSTAMPED_FRAME = "485c3237675f6b048a46e26c435d98edfc61fb11bed5968119e449dbec960ff7"
"""The digest of what all pages had in common before they bore a stamp."""
_UNSTAMPED_CONTENT = re.compile(
    rb"(?<=<title>)[^<]*(?=: Digital Neuron report<)|(?<=<h1>)[^<]*|(?<=<dd>)[\d,.%]+"
    rb"|<p>(Clocks are|Top-1|The output|Two-pass|Left out|Only|The result) [^<]*</p>\n"
    rb'|<tr title="[^"]*">(\s*<td[^>]*>([^<]|</?span[^>]*>)*</td>)*\s*</tr>\n'
    rb"|(?<=<tfoot><tr>)(\s*<td[^>]*>[^<]*</td>)*"
)


def render_page(report: Report) -> bytes:
    """The page. Every name in it is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("digital_neuron.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    text = environment.get_template("page.html").render(
        report=report,
        answers=answers(report),
        headings=HEADINGS,
        text_columns=TEXT_COLUMNS,
        lanes=report.total.lanes,
        most_clocks=max(layer.clocks for layer in report.rows) or 1,
        most_energy=max(layer.microjoules for layer in report.rows) or 1,
        most_error=max(layer.error for layer in report.rows) or 1,
    )
    return text.encode() + _stamp(text.encode())


def objection(path: Path) -> str | None:
    """Why an existing page is not ours to replace, or None if it is just as we wrote it."""
    with path.open("rb") as file:
        content = file.read(_LARGEST_PAGE)
    above = content[: -len(_stamp(b""))]
    if content == above + _stamp(above):
        return None
    if b": Digital Neuron report</title>" not in content:
        return "was not written by `report`"
    frame = hashlib.sha256(_UNSTAMPED_CONTENT.sub(b"", content)).hexdigest()
    return None if frame == _UNSTAMPED_FRAME else "has been edited"


def _stamp(above: bytes) -> bytes:
    return f"\n<!-- SHA-256 of the above: {hashlib.sha256(above).hexdigest()} -->\n".encode()
