"""Functional coverage as the XML of Accellera's Unified Coverage Interoperability Standard 1.0."""

import itertools
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib import metadata
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from dn_tb.cover.analysis import PointCoverage
from dn_tb.run.job import Result

_TOOL = "digital-neuron"
_TOP = "dn_top"
_SOURCE = {"file": "1", "line": "1", "inlineCount": "1"}
"""The schema wants a place in a file for everything. The test plan names every point."""


def document(coverage: Sequence[PointCoverage], results: Sequence[Result]) -> str:
    """Point `nt.slot` is coverpoint `slot` of covergroup `nt`, and a cross's cells are its bins."""
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S")
    root = Element("UCIS", ucisVersion="1.0", writtenBy=_TOOL, writtenTime=now)
    SubElement(root, "sourceFiles", fileName="tb/dn_tb/testplan.toml", id="1")
    tool = {"vendorId": _TOOL, "vendorTool": _TOOL, "vendorToolVersion": metadata.version(_TOOL)}
    for number, result in enumerate(results):
        run = {"logicalName": result.test, "seed": str(result.seed), "cmd": result.replay}
        SubElement(
            root,
            "historyNodes",
            tool | run,
            historyNodeId=str(number),
            testStatus=str(result.passed).lower(),
            date=now,
            toolCategory="UCIS:Simulator",
            ucisVersion="1.0",
        )
    instance = SubElement(root, "instanceCoverages", name=_TOP, key="0", moduleName=_TOP)
    SubElement(instance, "id", _SOURCE)
    for name, points in itertools.groupby(sorted(coverage, key=_group), _group):
        groups = SubElement(instance, "covergroupCoverage")
        group = SubElement(groups, "cgInstance", name=name, key=name)
        SubElement(group, "options")
        identity = SubElement(group, "cgId", cgName=name, moduleName=_TOP)
        SubElement(identity, "cginstSourceId", _SOURCE)
        SubElement(identity, "cgSourceId", _SOURCE)
        group.extend(map(_coverpoint, list(points)))
    ElementTree.indent(root, " ")
    return ElementTree.tostring(root, encoding="unicode", xml_declaration=True)


def _group(each: PointCoverage) -> str:
    return each.point.name.partition(".")[0]


def _coverpoint(each: PointCoverage) -> Element:
    name = each.point.name.partition(".")[2] + (f"_w{each.weight_bits}" if each.weight_bits else "")
    point = Element("coverpoint", name=name, key=name)
    SubElement(point, "options", comment=each.point.meaning)
    for index, (bin_name, count) in enumerate(each.counts.items()):
        cell = SubElement(point, "coverpointBin", name=bin_name, key=str(index), type="bins")
        values = SubElement(cell, "range", {"from": str(index), "to": str(index)})
        SubElement(values, "contents", coverageCount=str(count))
    return point
