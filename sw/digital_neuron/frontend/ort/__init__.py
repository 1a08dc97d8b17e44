"""Rewrite what onnxruntime's optimiser and quantiser put in a file as standard operators.

Each such node becomes a few plain ones that give its outputs under the same names. One that cannot
be rewritten stays, for the importer to refuse.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import onnx

from digital_neuron.frontend.model_file import STANDARD_DOMAINS
from digital_neuron.frontend.ordering import live_nodes
from digital_neuron.frontend.ort import blocked, dynamic, fused, quantised
from digital_neuron.frontend.ort.expansion import Expansion, Rule, Source

_RULES: dict[tuple[str, str], Rule] = {
    **{("com.microsoft", kind): rule for kind, rule in (fused.RULES | quantised.RULES).items()},
    **{("", kind): rule for kind, rule in quantised.RULES.items() if onnx.defs.has(kind)},
    **{(blocked.DOMAIN, kind): rule for kind, rule in blocked.RULES.items()},
    ("", "DynamicQuantizeLinear"): dynamic.without_rounding,
}


@dataclass(frozen=True, eq=False)
class Rewriting:
    model: onnx.ModelProto
    changed: frozenset[str]
    """Values that keep their names and not their meaning, such as a sum that is now a float."""
    gains: Mapping[str, float]
    """By its output, how far a node that rounds its input on the fly magnifies that rounding."""


def _rule_for(node: onnx.NodeProto) -> Rule | None:
    return _RULES.get(("" if node.domain in STANDARD_DOMAINS else node.domain, node.op_type))


def rewrite(model: onnx.ModelProto) -> Rewriting | None:
    """None if there is nothing to rewrite. A ValueError says that the nodes cannot be ordered."""
    if not any(map(_rule_for, model.graph.node)):
        return None
    nodes, readers = live_nodes(model.graph), defaultdict(list)
    for node in nodes:
        for name in node.input:
            readers[name].append(node)
    source = Source.of(model, readers)
    scaled = dynamic.scaled_values(nodes, [output.name for output in model.graph.output])
    copy = onnx.ModelProto()
    copy.CopyFrom(model)
    del copy.graph.node[:]
    changed, gains, joins = set(scaled or ()), dict[str, float](), blocked.joins(nodes)
    for node in nodes:
        rule = _rule_for(node) if joins.isdisjoint(node.output) else blocked.join
        expansion = Expansion(source, node)
        if rule is None or (rule is dynamic.without_rounding and scaled is None):
            copy.graph.node.append(node)
            continue
        try:
            expansion.finish(rule(expansion))
        except (ValueError, LookupError, TypeError, ArithmeticError):
            copy.graph.node.append(node)
            continue
        copy.graph.node.extend(expansion.nodes)
        copy.graph.initializer.extend(expansion.initializers)
        changed.update(node.output[: expansion.is_retyped])
        gains |= {node.output[0]: expansion.gain} if expansion.gain else {}
    declared = [value for value in copy.graph.value_info if value.name not in changed]
    del copy.graph.value_info[:]
    copy.graph.value_info.extend(declared)
    return Rewriting(copy, frozenset(changed), gains)
