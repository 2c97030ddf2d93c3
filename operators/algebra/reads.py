"""What a node asks of its operands.

A node computes in a generator, so that an expression of any depth needs no recursion. It yields
a `Read`, and is sent the values. Before that it may once yield a list, which announces the reads
of its operands: those are gathered from the whole expression, and share their work.
"""

from collections.abc import Generator
from typing import TYPE_CHECKING, Any, TypeAlias

from ...arrays.basics import Array, Indices

if TYPE_CHECKING:
    from .node import Node

Lines: TypeAlias = Indices | None  # chosen rows or columns; None is all of them
Steps: TypeAlias = Generator["Read | list[Read]", Any, Any]


class Read:
    """One call of a node's method. A writeable array in answer belongs to the node that asked.

    A product with a `weight` is only multiplied by it, and added to the product `into`.
    """

    __slots__ = ("arguments", "into", "method", "node", "steps", "weight")

    def __init__(
        self, node: "Node", method: str, arguments: tuple[Any, Any], weight: Any = None
    ) -> None:
        self.node, self.method, self.arguments, self.weight = node, method, arguments, weight
        self.into: object = None
        self.steps: Steps | None = None  # what is left to do, once it has announced its reads


def block_of(node: "Node", I: Lines, J: Lines) -> Read:
    """Ask for the rows `I` of the columns `J`."""
    return Read(node, "block", (I, J))


def entries_of(node: "Node", i: Indices, j: Indices) -> Read:
    """Ask for the entries at paired indices."""
    return Read(node, "entries", (i, j))


def product_of(node: "Node", X: Array, transposed: bool, weight: Any = None) -> Read:
    """Ask for A·X or Aᵀ·X. Give a `weight` if that multiple is a term of the asker's product."""
    return Read(node, "product", (X, transposed), weight)


def announced(read: Read) -> Steps:
    """Announce a read, and return its values."""
    yield [read]
    return (yield read)


def given(value: Any) -> Steps:
    """Return a value that needs no reads."""
    yield []
    return value


def all_announced(reads: list[Read]) -> Steps:
    """Announce several reads, and return the list of their values."""
    yield reads
    values = []
    for read in reads:
        values.append((yield read))
    return values
