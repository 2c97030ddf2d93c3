"""One evaluation of an expression."""

import heapq
import math
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays.basics import Array, Block, Indices, dense, frobenius
from ...machine.floating import errstate
from .reads import Lines, Read, Steps, announced, block_of, entries_of, given
from .sharing import Sharing

if TYPE_CHECKING:
    from .node import Node

_TAME_WEIGHTS = (1e-100, 1e100)  # the ratio of any two is a normal number


class Reading:
    """Gathers the reads of each node from the top down, and then answers them depth first.

    With `measured`, `cancellation` is the most by which the terms of a product exceed their sum.
    """

    def __init__(self, *, measured: bool = False) -> None:
        self.measured, self.cancellation = measured, 1.0

    def block(self, node: "Node", I: Lines, J: Lines) -> Block:
        """Return the rows `I` of the columns `J`."""
        return self.run(node, announced(block_of(node, I, J)))

    def entries(self, node: "Node", i: Indices, j: Indices) -> Array:
        """Return the entries at paired indices."""
        return dense(self.run(node, announced(entries_of(node, i, j))))

    def run(self, node: "Node", steps: Steps) -> Any:
        """Return the result of steps that read `node`."""
        stack: list[Steps] = [steps]
        value = None
        # A product may meet an inf that was left out, and is then taken again.
        with errstate(invalid="ignore") if node.omits else nullcontext():
            while stack:
                try:
                    step = stack[-1].send(value)
                except StopIteration as stop:
                    stack.pop()
                    value = stop.value
                    continue
                value = None
                if isinstance(step, list):  # too late to be gathered, so each is read alone
                    continue
                if step.steps is not None:
                    stack.append(step.steps)
                    step.steps = None
                elif 0 in (shape := _shape(step)):
                    value = np.zeros(shape, step.node.dtype)
                elif not step.node.operands:
                    value = self._start(step)
                else:
                    stack.append(self._gathered(step))
        return value

    def note(self, terms: float, total: Array) -> None:
        """Record that terms whose norms add up to `terms` gave `total`."""
        if terms:
            norm = frobenius(total)
            self.cancellation = max(self.cancellation, terms / norm if norm else math.inf)

    def _start(self, read: Read) -> Any:
        method, arguments = getattr(read.node, read.method), read.arguments
        read.arguments = None, None  # the steps keep them for as long as they are needed
        return method(*arguments, self) if read.method == "product" else method(*arguments)

    def _gathered(self, root: Read) -> Steps:
        """Let each node below `root` announce its reads, after all that use it have done so."""
        root.into, root.weight, arguments = object(), 1, root.arguments
        waiting, deepest, sharing = {root.node.identity: [root]}, [(0, root.node.identity)], None
        while deepest:
            reads = waiting.pop(heapq.heappop(deepest)[1])
            if len(reads) > 1:
                sharing = sharing or Sharing(self, root.node)
                reads = sharing.merged(reads)
                if sharing.too_costly:
                    return (yield from root.node.product_by_entries(*arguments))
            for read in reads:
                if not read.node.operands:
                    continue
                steps = self._start(read)
                try:
                    step = next(steps)
                    while not isinstance(step, list):
                        step = steps.send((yield step))
                except StopIteration as stop:
                    steps, step = given(stop.value), []
                read.steps = steps
                for each in step:
                    if each.method == "product":
                        _place(each, read)
                    elif 0 in _shape(each):
                        continue
                    identity = each.node.identity
                    if identity not in waiting:
                        heapq.heappush(deepest, (-each.node.depth, identity))
                    waiting.setdefault(identity, []).append(each)
        return (yield root)


def _place(term: Read, asker: Read) -> None:
    """Find the product that a product is added to in the end, and its weight there."""
    if term.weight is not None:
        weight = term.weight.item() if isinstance(term.weight, np.generic) else term.weight
        term.into, term.weight = asker.into, asker.weight * weight
        if _TAME_WEIGHTS[0] < abs(term.weight) < _TAME_WEIGHTS[1]:
            return
    term.into, term.weight = object(), 1


def _shape(read: Read) -> tuple[int, ...]:
    """Return the shape of the entries that are read; a product reads none itself."""
    if read.method == "block":
        return read.node.size_of(*read.arguments)
    return (len(read.arguments[0]),) if read.method == "entries" else ()
