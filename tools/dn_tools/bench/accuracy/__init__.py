"""What quantisation costs in accuracy, on real networks and data. See docs/accuracy.md."""

from dn_tools.bench.accuracy.parts import PARTS, failures, measure, render

__all__ = ["PARTS", "failures", "measure", "render"]
