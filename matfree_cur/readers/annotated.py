"""AnnData's layout, which is the same in an HDF5 file and in a zarr store. anndata decodes it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeAlias

from .dimensions import as_names
from .foreign import TEN_X
from .variable import Names, Variable, optional, require_room

Opener: TypeAlias = Callable[[], AbstractContextManager[Any]]  # gives the root group

SPARSE_PARTS = ("data", "indices", "indptr")
# The frames that name the rows and the columns of an array, by its path or its group.
_FRAMES: dict[str, tuple[str | None, str | None]] = {
    "X": ("obs", "var"),
    "raw/X": ("obs", "raw/var"),
    "raw.X": ("obs", "raw.var"),
    "layers/": ("obs", "var"),
    "obsm/": ("obs", None),
    "varm/": ("var", None),
    "obsp/": ("obs", "obs"),
    "varp/": ("var", "var"),
}


def is_sparse_group(group: Any) -> bool:
    """Recognise the three arrays of a compressed sparse matrix."""
    return all(part in group and getattr(group[part], "ndim", 0) == 1 for part in SPARSE_PARTS)


def sparse_group(file: Path, name: str, group: Any, opener: Opener) -> Variable:
    """Describe such a matrix. Only AnnData says whether it is stored by rows or by columns."""
    kind = group.attrs.get("encoding-type")
    if kind in ("csr_matrix", "csc_matrix") or "h5sparse_format" in group.attrs:  # before 0.7
        shape = tuple(map(int, group.attrs.get("h5sparse_shape", group.attrs.get("shape"))))
        return Variable(name, shape, "sparse", partial(_read_sparse, opener, name, shape))
    unknown = "it holds a sparse matrix in an unknown layout: save it with scipy.sparse.save_npz"
    refusal = TEN_X.refusal(file) if "barcodes" in group else unknown
    return Variable(name, (), "sparse", None, refusal=refusal)


def annotated(variables: list[Variable], root: Any, opener: Opener, wanted: str) -> list[Variable]:
    """If the root is AnnData's, make X the matrix, and give the arrays their names."""
    parts = [root[name] for name in ("X", "obs", "var") if name in root]
    early = len(parts) == 3 and all(map(_is_record_array, parts[1:]))
    if not (early or any("encoding-type" in each.attrs for each in parts)):
        return variables
    variables = [_with_names(each, opener) for each in variables]
    if wanted or any(each.name == "X" and (each.shape or each.refusal) for each in variables):
        return [each._replace(principal=each.name == "X") for each in variables]
    doubt = "it has no X, so {0} is read: pass --variable {0} if that is the matrix"
    return [each._replace(doubts=(*each.doubts, doubt.format(each.name))) for each in variables]


def _is_record_array(element: Any) -> bool:
    """Recognise a frame as anndata wrote it before 0.7: its first field is the index."""
    return bool(hasattr(element, "dtype") and element.dtype.names)


def _with_names(variable: Variable, opener: Opener) -> Variable:
    frames = _FRAMES.get(variable.name) or _FRAMES.get(variable.name.rpartition("/")[0] + "/")
    if frames is None or len(variable.shape) != 2:
        return variable
    if not find_spec("anndata"):  # a dense array is read without it
        doubt = "its names are not kept, which needs anndata: install the 'anndata' extra"
        return variable._replace(doubts=(doubt,) * (variable.dtype is not None))
    return variable._replace(names=lambda axis: _read_names(opener, frames[axis]))


def _decoded(element: Any) -> Any:
    return optional("anndata", "anndata", "AnnData's sparse matrix").io.read_elem(element)


def _read_sparse(opener: Opener, name: str, shape: tuple[int, ...], index: object) -> Any:
    with opener() as root:
        require_room(shape, 32, root[name]["data"].shape[0])
        return _decoded(root[name])


def _read_names(opener: Opener, frame: str | None) -> Names:
    with opener() as root:
        if frame is None or frame not in root:
            return None
        if _is_record_array(root[frame]):
            return as_names(record[0] for record in root[frame][...])
        if "_index" not in root[frame].attrs:
            return None
        index = root[frame][root[frame].attrs["_index"]]
        return as_names(_decoded(index) if "encoding-type" in index.attrs else index[...])
