"""A memory of the rows, or the columns, that were already extracted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .basics import Block, Indices, concatenate, nbytes, take


class _Slab(NamedTuple):
    position: dict[int, int]  # from an index of the matrix to a line of the block
    block: Block


class SliceCache:
    """Serves rows (axis 0) or columns (axis 1), and extracts each of them only once.

    A repeated request returns the very same block, so callers must not write to it.
    """

    def __init__(self, axis: int, max_bytes: float = np.inf) -> None:
        self._axis = axis
        self._max_bytes = max_bytes
        self._slabs: dict[bytes, _Slab] = {}  # the most recently used comes last

    def get(self, indices: Indices, extract: Callable[[Indices], Block]) -> Block:
        """Return the lines at `indices`, calling `extract` for those never seen."""
        key = indices.tobytes()
        slab = self._slabs.pop(key, None)
        if slab is None:
            wanted = indices.tolist()
            block = self._assemble(wanted, extract) if wanted and self._slabs else extract(indices)
            slab = _Slab({index: line for line, index in enumerate(wanted)}, block)
            self._slabs = {
                name: old
                for name, old in self._slabs.items()
                if not old.position.keys() <= slab.position.keys()
            }
        self._slabs[key] = slab
        while self._max_bytes < np.inf and self._slabs and self._nbytes() > self._max_bytes:
            del self._slabs[next(iter(self._slabs))]
        return slab.block

    def _nbytes(self) -> int:
        return sum(nbytes(slab.block) for slab in self._slabs.values())

    def _assemble(self, wanted: list[int], extract: Callable[[Indices], Block]) -> Block:
        missing = dict.fromkeys(wanted)
        parts: list[tuple[list[int], Block]] = []
        for slab in reversed(self._slabs.values()):
            if found := [index for index in missing if index in slab.position]:
                parts.append((found, self._pick(slab.block, [slab.position[k] for k in found])))
                missing = {index: None for index in missing if index not in slab.position}
        if missing:
            parts.append((list(missing), extract(np.array(list(missing), np.intp))))
        # Indices are mostly appended; in this order the joined block then needs no shuffle.
        parts.sort(key=lambda part: wanted.index(part[0][0]))
        line = {index: k for k, index in enumerate(k for found, _ in parts for k in found)}
        joined = concatenate([block for _, block in parts], self._axis)
        return self._pick(joined, [line[index] for index in wanted])

    def _pick(self, block: Block, lines: list[int]) -> Block:
        if lines == list(range(block.shape[self._axis])):
            return block
        return take(block, np.array(lines, np.intp), self._axis)
