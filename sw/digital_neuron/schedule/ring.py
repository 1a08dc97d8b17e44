"""Hand out a memory in a circle, and remember what is still in it."""

from collections.abc import Hashable


class Ring:
    """New data overwrites the oldest. `hazards` makes each load wait until that is safe."""

    def __init__(self, cells: range) -> None:
        self.cells = cells
        self._next = cells.start
        self._held: dict[Hashable, range] = {}

    def move(self, cells: range) -> None:
        """Go on in another part of the memory, and forget what was held."""
        self.cells, self._next, self._held = cells, max(self._next, cells.start), {}

    def place(self, key: Hashable, size: int) -> tuple[range, bool]:
        """Where the data called `key` lies, and whether it has yet to be put there."""
        if key in self._held:
            return self._held[key], False
        assert size <= len(self.cells)
        start = self._next if self._next + size <= self.cells.stop else self.cells.start
        self._next = start + size
        self._held = {
            other: held
            for other, held in self._held.items()
            if held.stop <= start or held.start >= self._next
        }
        self._held[key] = range(start, self._next)
        return self._held[key], True
