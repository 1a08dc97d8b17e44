"""A report as one HTML file, with no script and nothing to fetch."""

import jinja2

from digital_neuron.printable import printable
from digital_neuron.report.table import HEADINGS, TEXT_COLUMNS, Report
from digital_neuron.schedule.hardware import LANES


def render_page(report: Report) -> str:
    """The page. Every name in it is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("digital_neuron.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    return environment.get_template("page.html").render(
        report=report,
        headings=HEADINGS,
        text_columns=TEXT_COLUMNS,
        lanes=LANES,
        most_clocks=max(layer.clocks for layer in report.layers) or 1,
        most_error=max(layer.error for layer in report.layers) or 1,
    )
