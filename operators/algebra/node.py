"""A node of an expression."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from ...arrays.basics import CACHED_ENTRIES, Array, Block, Indices, dense, spans
from ..interface import SLICES, flipped_accesses
from .reads import Lines, Steps, announced, block_of, entries_of, product_of
from .traversal import Reading

Factors: TypeAlias = tuple[Array, Array]
Opening: TypeAlias = tuple["Node", Callable[["Node"], "Node"]]
Value = TypeVar("Value")

# Fewer lines would waste matrix products, and read the neighbours of a stencil too often.
_STRIP_LINES = 32
# Where each strip takes a pass of its own, strips are as large as memory easily allows.
_COSTLY_STRIP_ENTRIES = 1 << 22
_SHALLOW = 12  # so deep a recursion is safe, and is faster than listing the nodes


class from_below(Generic[Value]):
    """A cached property. In a deep expression, it is found from below and not by recursion."""

    def __init__(self, find: Callable[[Any], Value]) -> None:
        self.find, self._name, self.__doc__ = find, find.__name__, find.__doc__

    def __get__(self, node: "Node", _: type | None = None) -> Value:
        if node is None:
            return self
        name = self._name
        if node.depth > _SHALLOW:
            for each in bottom_up(node, lambda other: name not in vars(other))[:-1]:
                vars(each)[name] = getattr(type(each), name).find(each)
        value = node.__dict__[name] = self.find(node)
        return value


class Node:
    """An immutable matrix that is computed from its `operands`, of any NumPy dtype.

    Its `block`, `entries` and `product` are generators that ask for values as `reads.py`
    describes. Those of a node without operands simply return the values.
    """

    stored = False  # it is an array or a sparse matrix, so that a product is a plain pass
    depth = 0
    pass_for_rows = pass_for_cols = False  # a read of a few lines evaluates every entry of a part
    omits = False  # a part has lines that no entry depends on

    def __init__(
        self,
        shape: tuple[int, int],
        dtype: np.dtype[Any],
        operands: Sequence["Node"] = (),
        *,
        sparse: bool = False,
        by_entries: bool = False,
    ) -> None:
        self.shape, self.dtype, self.operands = shape, dtype, tuple(operands)
        self.identity = id(self)  # equal for nodes that are known to be the same matrix
        self.sparse = sparse  # its blocks are known to be sparse
        self.by_entries = by_entries  # a product has no better way than to evaluate every entry
        self.passes = by_entries  # a product evaluates every entry of it, or of a part
        for each in operands:
            if each.depth >= self.depth:
                self.depth = each.depth + 1
            if each.passes:
                self.passes = True
                self.pass_for_rows |= each.pass_for_rows
                self.pass_for_cols |= each.pass_for_cols
            if each.omits:
                self.omits = True

    @from_below
    def cheap(self) -> frozenset[str]:
        """As for an `Operator`."""
        return cheap_in_all(self.operands)

    @from_below
    def factors(self) -> Factors | None:
        """Thin arrays whose product is this matrix, if it has such."""
        return None

    @from_below
    def has_solver(self) -> bool:
        """Whether a part gives its rows and columns only through products."""
        if self.operands:
            return any(each.has_solver for each in self.operands)
        return not self.cheap & {"rows", "cols"}

    @property
    def is_diagonal(self) -> bool:
        """Whether it is known to be a sparse diagonal matrix."""
        return False

    @property
    def T(self) -> "Node":
        return Flipped(self)

    def block(self, I: Lines, J: Lines) -> Any:
        """Give the rows `I` of the columns `J`."""
        raise NotImplementedError

    def entries(self, i: Indices, j: Indices) -> Any:
        """Give the entries at paired indices."""
        raise NotImplementedError

    def product(self, X: Array, transposed: bool, reading: Reading) -> Any:
        """Give A·X or Aᵀ·X."""
        return self.product_by_entries(X, transposed)

    def product_by_entries(self, X: Block, transposed: bool) -> Steps:
        """Give A·X or Aᵀ·X from the entries, a strip at a time."""
        result = np.zeros((self.shape[transposed], X.shape[1]), np.result_type(self.dtype, X.dtype))
        places = self._places(whole=self.sparse)
        for rows, cols in places:
            read = block_of(self, _lines(rows), _lines(cols))
            strip = (yield from announced(read)) if len(places) == 1 else (yield read)
            into, used = (cols, rows) if transposed else (rows, cols)
            part = dense((strip.T if transposed else strip) @ X[used])
            result = result.astype(np.result_type(result, part), copy=False)
            result[into] += part
        return result

    def as_array(self) -> Array:
        """Return all entries of a small matrix. They may be the user's own array."""
        return dense(Reading().block(self, None, None))

    def opened(self) -> Opening | None:
        """Return the operand that this scales or rearranges, and how to do so to another."""
        return None

    def strips(self, *, zeros: bool = False) -> Iterator[tuple[slice, slice, Block]]:
        """Yield the matrix in strips of whole rows or whole columns.

        A sparse one comes at once, unless its `zeros` are wanted too.
        """
        for rows, cols in self._places(whole=self.sparse and not zeros):
            strip = Reading().block(self, _lines(rows), _lines(cols))
            yield rows, cols, dense(strip) if zeros else strip

    def block_of_factors(self, I: Lines, J: Lines) -> Array:
        """Return a block of a matrix that has `factors`."""
        assert self.factors is not None
        left, right = self.factors
        return np.asarray((left if I is None else left[I]) @ (right if J is None else right[:, J]))

    def size_of(self, I: Lines, J: Lines) -> tuple[int, int]:
        """Return the shape of a block."""
        return self.shape[0] if I is None else len(I), self.shape[1] if J is None else len(J)

    def _places(self, *, whole: bool) -> list[tuple[slice, slice]]:
        (m, n), everything = self.shape, slice(None)
        if whole or not (m and n):
            return [(everything, everything)] if m and n else []
        cheap = self.cheap
        if self.pass_for_rows != self.pass_for_cols:
            by_rows = self.pass_for_cols
        elif ("rows" in cheap) != ("cols" in cheap):
            by_rows = "rows" in cheap
        else:  # short lines if they are cheap, and few lines if each takes a product
            by_rows = m >= n if "rows" in cheap else m < n
        count, length = (m, n) if by_rows else (n, m)
        costly = self.pass_for_rows and self.pass_for_cols
        entries = max(_COSTLY_STRIP_ENTRIES if costly else CACHED_ENTRIES, _STRIP_LINES * length)
        runs = [everything] if m * n <= entries else spans(count, length, entries)
        return [(run, everything) if by_rows else (everything, run) for run in runs]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, identity=id(self))  # the old one means nothing in this process


class Flipped(Node):
    """The transpose."""

    def __init__(self, base: Node) -> None:
        super().__init__(
            base.shape[::-1], base.dtype, [base], sparse=base.sparse, by_entries=base.by_entries
        )
        self.stored = base.stored
        self.pass_for_rows, self.pass_for_cols = base.pass_for_cols, base.pass_for_rows

    @property
    def T(self) -> Node:
        return self.operands[0]

    @property
    def is_diagonal(self) -> bool:
        return self.T.is_diagonal

    @from_below
    def cheap(self) -> frozenset[str]:
        return flipped_accesses(self.T.cheap)

    @from_below
    def factors(self) -> Factors | None:
        factors = self.T.factors
        return None if factors is None else (factors[1].T, factors[0].T)

    def block(self, I: Lines, J: Lines) -> Steps:
        return (yield from announced(block_of(self.T, J, I))).T

    def entries(self, i: Indices, j: Indices) -> Steps:
        return announced(entries_of(self.T, j, i))

    def product(self, X: Array, transposed: bool, reading: Reading) -> Steps:
        return announced(product_of(self.T, X, not transposed, 1))

    def as_array(self) -> Array:
        return self.T.as_array().T

    def opened(self) -> Opening:
        return self.T, attrgetter("T")


def bottom_up(root: Node, wanted: Callable[[Node], bool] = lambda _: True) -> list[Node]:
    """Return the nodes of an expression, each after its operands, going no further than `wanted`.

    Pickled in this order, an expression needs no recursion.
    """
    found, waiting = {id(root): root}, [root]
    while waiting:
        for each in waiting.pop().operands:
            if id(each) not in found and wanted(each):
                found[id(each)] = each
                waiting.append(each)
    return sorted(found.values(), key=lambda node: node.depth)


def _lines(run: slice) -> Lines:
    return None if run.start is None else np.arange(run.start, run.stop)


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
