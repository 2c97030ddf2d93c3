"""An expression as a list of weighted terms."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..interface import Operator
from .combination import Combination, Term
from .entrywise import Part
from .leaves import Leaf
from .node import Flipped, Node


def terms_of(root: Node, most: int, whole: Callable[[Node], bool] = lambda _: False) -> list[Term]:
    """Return about `most` terms at the most, whose weighted sum is `root`.

    Sums are opened, also where they are scaled or rearranged, but for nodes that are `whole`.
    """
    found: list[Term] = []
    waiting: list[tuple[Any, Node, tuple[Callable[[Node], Node], ...], bool]]
    waiting = [(1, root, (), False)]
    while waiting:
        weight, node, outer, conjugated = waiting.pop()
        may_open = len(found) + len(waiting) < most and not whole(node)
        if may_open and isinstance(node, Combination):
            for own, term in reversed(node.terms):
                product = weight * (np.conjugate(own) if conjugated and np.imag(own) else own)
                waiting.append((product, term, outer, conjugated))
        elif may_open and (opening := node.opened()):
            inner, wrap = opening
            waiting.append((weight, inner, (wrap, *outer), conjugated ^ isinstance(node, Part)))
        else:
            for wrap in outer:
                node = wrap(node)
            found.append((weight, node))
    return found


def multiple_of_leaf(node: Node) -> tuple[Any, Operator] | None:
    """Return a number and an operator, if the node is their product or a transpose of that."""
    weight = 1
    while not isinstance(node, Leaf):
        if isinstance(node, Combination) and len(node.terms) == 1:
            weight = weight * node.terms[0][0]
        elif not (isinstance(node, Flipped | Part) and node.opened()):
            return None
        node = node.operands[0]
    return weight, node.operator
