"""A node of an expression, and one evaluation of an expression."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ...arrays.basics import Array, Block, Indices, dense, spans
from ..interface import SLICES, flipped_accesses

Lines: TypeAlias = Indices | None  # chosen rows or columns; None is all of them

# Small enough that the temporaries of a strip stay in cache.
_STRIP_ENTRIES = 1 << 16
# Fewer lines would waste matrix products, and read the neighbours of a stencil too often.
_STRIP_LINES = 32


class Node:
    """An immutable matrix that is computed from its `operands`, of any NumPy dtype.

    It reaches them only through a `Reading`. A writeable array that a node returns
    belongs to the caller, who may reuse it for a result.
    """

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    operands: tuple["Node", ...] = ()
    sparse = False  # its blocks are known to be sparse
    stored = False  # it is an array or a sparse matrix, so that a product is a plain pass
    by_entries = False  # a product has no better way than to evaluate every entry

    @property
    def identity(self) -> int:
        """A number that is equal for nodes known to be the same matrix."""
        return id(self)

    @property
    def cheap(self) -> frozenset[str]:
        """As for an `Operator`."""
        raise NotImplementedError

    @property
    def factored(self) -> bool:
        """Whether there are `factors`; asking does not compute them."""
        return False

    @property
    def factors(self) -> tuple[Array, Array]:
        """Thin arrays whose product is this matrix."""
        raise NotImplementedError

    @property
    def T(self) -> "Node":
        return Flipped(self)

    def block(self, I: Lines, J: Lines, reading: "Reading") -> Block:
        """Return the rows `I` of the columns `J`."""
        raise NotImplementedError

    def entries(self, i: Indices, j: Indices, reading: "Reading") -> Array:
        """Return the entries at paired indices."""
        raise NotImplementedError

    def product(self, X: Array, transposed: bool, reading: "Reading") -> Array:
        """Return A·X or Aᵀ·X; by default from the entries, a strip at a time."""
        result = np.zeros((self.shape[transposed], X.shape[1]), np.result_type(self.dtype, X.dtype))
        for rows, cols, strip in self.strips():
            into, used = (cols, rows) if transposed else (rows, cols)
            part = (strip.T if transposed else strip) @ X[used]
            result = result.astype(np.result_type(result, part), copy=False)
            result[into] += part
        return result

    def frobenius_norm(self) -> float | None:
        """As for an `Operator`."""
        return None

    def strips(self) -> Iterator[tuple[slice, slice, Block]]:
        """Yield the matrix in strips of whole rows or whole columns; a sparse one at once."""
        if self.sparse and 0 not in self.shape:
            return iter([(slice(None), slice(None), Reading(self).block(self, None, None))])
        return self.dense_strips()

    def dense_strips(self) -> Iterator[tuple[slice, slice, Array]]:
        """Yield every entry once, zeros included, in arrays of bounded size."""
        (m, n), cheap, everything = self.shape, self.cheap, slice(None)
        if not (m and n):
            return
        if ("rows" in cheap) != ("cols" in cheap):
            by_rows = "rows" in cheap
        else:  # short lines if they are cheap, and few lines if each takes a product
            by_rows = m >= n if "rows" in cheap else m < n
        count, length = (m, n) if by_rows else (n, m)
        for span in spans(count, length, max(_STRIP_ENTRIES, _STRIP_LINES * length)):
            lines = np.arange(span.start, span.stop)
            if by_rows:
                yield span, everything, dense(Reading(self).block(self, lines, None))
            else:
                yield everything, span, dense(Reading(self).block(self, None, lines))

    def block_of_factors(self, I: Lines, J: Lines) -> Array:
        """Return a block of a matrix that has `factors`."""
        left, right = self.factors
        return np.asarray((left if I is None else left[I]) @ (right if J is None else right[:, J]))

    def size_of(self, I: Lines, J: Lines) -> tuple[int, int]:
        """Return the shape of a block."""
        return self.shape[0] if I is None else len(I), self.shape[1] if J is None else len(J)

    @cached_property
    def shared(self) -> frozenset[int]:
        """The identities of the nodes that this expression uses more than once."""
        seen, repeated, waiting = set(), set(), list(self.operands)
        while waiting:
            node = waiting.pop()
            if node.identity in seen:
                repeated.add(node.identity)
            else:
                seen.add(node.identity)
                waiting += node.operands
        return frozenset(repeated)

    def __getstate__(self) -> dict[str, Any]:
        # Identities mean nothing in another process.
        return {name: value for name, value in vars(self).items() if name != "shared"}


class Reading:
    """One read of an expression. It keeps the answers of shared nodes, and of no others."""

    def __init__(self, root: Node) -> None:
        self._shared = root.shared
        self._answers: dict[tuple[Any, ...], Any] = {}

    def block(self, node: Node, I: Lines, J: Lines) -> Block:
        if (I is not None and not len(I)) or (J is not None and not len(J)):
            return np.zeros(node.size_of(I, J), node.dtype)
        return self._once(node, "block", node.block, I, J)

    def entries(self, node: Node, i: Indices, j: Indices) -> Array:
        if not len(i):
            return np.zeros(0, node.dtype)
        return dense(self._once(node, "entries", node.entries, i, j))

    def product(self, node: Node, X: Array, transposed: bool) -> Array:
        if node.identity not in self._shared:
            return node.product(X, transposed, self)
        key = node.identity, id(X), transposed
        if key not in self._answers:  # X is kept, so that no other array can take its id
            self._answers[key] = _read_only(node.product(X, transposed, self)), X
        return dense(self._answers[key][0])

    def _once(self, node: Node, kind: str, read: Callable[..., Block], I: Lines, J: Lines) -> Block:
        if node.identity not in self._shared:
            return read(I, J, self)
        key = node.identity, kind, *(at if at is None else at.tobytes() for at in (I, J))
        if key not in self._answers:
            self._answers[key] = _read_only(read(I, J, self))
        return self._answers[key]


class Flipped(Node):
    """The transpose."""

    def __init__(self, base: Node) -> None:
        self.shape, self.dtype, self.operands = base.shape[::-1], base.dtype, (base,)
        self.sparse, self.stored, self.by_entries = base.sparse, base.stored, base.by_entries

    @property
    def T(self) -> Node:
        return self.operands[0]

    @property
    def cheap(self) -> frozenset[str]:
        return flipped_accesses(self.T.cheap)

    @property
    def factored(self) -> bool:
        return self.T.factored

    @property
    def factors(self) -> tuple[Array, Array]:
        left, right = self.T.factors
        return right.T, left.T

    def block(self, I: Lines, J: Lines, reading: Reading) -> Block:
        return reading.block(self.T, J, I).T

    def entries(self, i: Indices, j: Indices, reading: Reading) -> Array:
        return reading.entries(self.T, j, i)

    def product(self, X: Array, transposed: bool, reading: Reading) -> Array:
        return reading.product(self.T, X, not transposed)

    def frobenius_norm(self) -> float | None:
        return self.T.frobenius_norm()


def _read_only(block: Block) -> Block:
    if isinstance(block, np.ndarray):
        block.flags.writeable = False
    return block


def is_reusable(block: Block, dtype: np.dtype[Any]) -> bool:
    """Tell whether a block that was read can take a result of this type."""
    return type(block) is np.ndarray and block.flags.writeable and block.dtype == dtype


def cheap_in_all(nodes: Iterable[Node]) -> frozenset[str]:
    """Return the accesses that are cheap when each of them goes to all of these nodes."""
    each = [node.cheap for node in nodes]
    common = frozenset.intersection(*each)
    # A very sparse matrix disclaims "entries" only because its own products are as cheap.
    if common >= {"rows", "cols"} and any("entries" in cheap for cheap in each):
        return common | SLICES
    return common
