"""Choose a layout for every tensor, and which pools to fuse.

Any stage can read any layout, only not equally fast. So the choice is greedy, in order: a tensor
gets the layout that costs least to write plus to read.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from digital_neuron.schedule.hardware import BEAT
from digital_neuron.schedule.layout import Layout, whole_pixels
from digital_neuron.schedule.mapping import Goal, estimate
from digital_neuron.schedule.operands import Stage, stage_of, with_pool
from dn_models.network import Network

Layouts = dict[int, Layout]


class Planner:
    """Plans one network, for any number of goals."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._stages = [stage_of(network, index) for index in range(len(network.layers))]
        self._readers: dict[int, list[Stage]] = defaultdict(list)
        for stage in self._stages:
            for source in stage.sources:
                self._readers[source].append(stage)

    def plan(self, goal: Goal) -> tuple[list[Stage], Layouts]:
        """The stages in order, and the layout of each tensor that they make or read."""
        layouts = {0: min(self._input_layouts(), key=lambda it: self._to_take_in(it, goal))}
        stages = []
        for stage in self._stages:
            if stage.output not in layouts:  # or it is a pool, already fused
                _, chosen, layouts[chosen.output] = min(
                    self._choices(stage, layouts, goal), key=lambda choice: choice[0]
                )
                stages.append(chosen)
        return stages, layouts

    def _variants(self, stage: Stage) -> Iterator[Stage]:
        readers = self._readers[stage.output]
        if len(readers) == 1 and (fused := with_pool(self._network, stage, readers[0].layer)):
            yield fused
        yield stage

    def _choices(
        self, stage: Stage, layouts: Mapping[int, Layout], goal: Goal
    ) -> Iterator[tuple[float, Stage, Layout]]:
        """Each way to make the stage's output, costed up to the same point in the network."""
        variants = list(self._variants(stage))
        for variant in variants:
            for layout in self._output_layouts(variant, goal):
                known = {source: layouts[source] for source in variant.sources} | {
                    variant.output: layout
                }
                cost, _ = estimate(variant, known, goal)
                if cost == float("inf"):
                    continue
                cost += self._to_move(layout, goal)
                if variant is variants[0]:
                    cost += self._to_read(variant.output, known, goal)
                else:  # the pool is a stage of its own, and its readers are still to pay
                    pool = self._readers[stage.output][0]
                    cost += min(choice[0] for choice in self._choices(pool, known, goal))
                yield cost, variant, layout

    def _to_read(self, tensor: int, layouts: Mapping[int, Layout], goal: Goal) -> float:
        """What the tensor's readers cost at best."""
        total = 0.0
        for reader in self._readers[tensor]:
            # A reader's other inputs may be yet to come.
            known = {
                source: layouts.get(source) or whole_pixels(self._network.shapes[source])
                for source in reader.sources
            }
            total += min(
                estimate(variant, known | {variant.output: layout}, goal)[0]
                + self._to_pool(variant, layout)
                for variant in self._variants(reader)
                for layout in self._output_layouts(variant, goal)
            )
        return total

    def _to_pool(self, stage: Stage, layout: Layout) -> float:
        """A rough price for leaving a pool unfused: a step for each pixel's every line."""
        unfused = next(self._variants(stage)) is not stage and stage.pool == (1, 1)
        return unfused * stage.shape[0] * stage.shape[1] * -(-layout.shape[2] // 32)

    def _to_take_in(self, layout: Layout, goal: Goal) -> float:
        return layout.size / BEAT + self._to_read(0, {0: layout}, goal)

    @staticmethod
    def _to_move(layout: Layout, goal: Goal) -> float:
        """A large tensor is likely to go to memory and back. Of small ones, prefer the least."""
        return layout.size / BEAT * (2 if layout.size > goal.hardware.fmap_bytes / 2 else 1 / 64)

    def _input_layouts(self) -> list[Layout]:
        """Always one plane, which is easy for a host to fill."""
        shape = self._network.input_shape
        sizes = (shape[2], whole_pixels(shape).plane_channels, max(shape[2], 32))
        return [Layout.of(shape, size) for size in dict.fromkeys(sizes)]

    def _output_layouts(self, stage: Stage, goal: Goal) -> list[Layout]:
        channels, element_bytes = stage.shape[2], 4 if stage.wide else 1
        whole = whole_pixels(stage.shape, element_bytes)
        sizes = [whole.plane_channels]
        if stage.layer in goal.paper:  # the only way to write several windows at once
            sizes.append(8)
        if stage.output != len(self._network.layers):
            # Narrow planes let a layer of few filters work on several windows.
            sizes += [size for size in (8, 16) if channels <= 3 * size] + [32]
        return [Layout.of(stage.shape, size, element_bytes) for size in dict.fromkeys(sizes)]
