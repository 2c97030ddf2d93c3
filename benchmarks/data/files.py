"""Compressed HDF5 in several chunk layouts, and a zarr stack that is far larger than memory."""

import contextlib
import io
import resource
import tempfile
from pathlib import Path

import h5py
import numpy as np
import zarr

import matfree_cur as mc
from matfree_cur.cli.main import main
from matfree_cur.operators import SnapshotFamily

from ..reference import true_error
from ..report import best_time, in_new_process, peak_memory, timed

TOL = 1e-6


def run(report):
    with tempfile.TemporaryDirectory() as folder:
        hdf5(report, Path(folder))
        zarr_stack(report, Path(folder))


def kernel(t, m, n):
    return 1 / (1 + t + np.linspace(0, 1, m)[:, None] + np.linspace(0, 1, n))


def hdf5(report, folder):
    m, n, steps = report.size((3000, 1500, 12), (600, 300, 4))
    matrix = kernel(0, m, n)
    stack = np.array([kernel(t, m // 3, n // 3) for t in np.linspace(0, 1, steps)])
    layouts = [
        (matrix, True),
        (matrix, (m, 16)),
        (matrix, (16, n)),
        (stack, True),
        (stack, (1, *stack.shape[1:])),
        (stack, (steps, 32, 32)),
    ]
    rows = []
    for data, chunks in layouts:
        file = folder / "A.h5"
        with h5py.File(file, "w") as root:
            options = {"chunks": chunks, "compression": "gzip", "compression_opts": 1}
            chunks = root.create_dataset("A", data=data, **options).chunks
        whole, *others = hdf5_times(file, folder / "result")
        sizes = ("×".join(map(str, each)) for each in (data.shape, chunks))
        rows.append([*sizes, f"{whole:.2f}", *(f"{each / whole:.2f}×" for each in others)])
    header = ["Dataset", "Chunks", "Loaded whole, s", "Library", "Command"]
    report.table("hdf5-chunks", header, rows)


def hdf5_times(file, output):
    def library(prepare):
        with h5py.File(file) as root:
            data = prepare(root["A"])
            family = SnapshotFamily(data if data.ndim == 3 else [data])
            mc.adacur(family, range(len(family)), tol=TOL, rng=0, store=output, overwrite=True)

    def command():
        with contextlib.redirect_stdout(io.StringIO()):
            assert main(["compress", str(file), "-o", str(output), "--overwrite"]) == 0

    ways = (lambda: library(np.asarray), lambda: library(lambda dataset: dataset), command)
    return [best_time(way, 2)[0] for way in ways]


def terraces(t, side):
    """A kernel that is constant on squares, so that a large stack takes little disk."""
    return kernel(t, side // 20, side // 20).repeat(20, 0).repeat(20, 1)


def zarr_stack(report, folder):
    side, steps, allowed = 2000, report.size(160, 8), 500_000_000
    store, output, ts = folder / "stack.zarr", folder / "steps", np.linspace(0, 1, steps)
    stack = zarr.create_array(store, shape=(steps, side, side), chunks=(1, 500, side), dtype=float)
    for k, t in enumerate(ts):
        stack[k] = terraces(t, side)
    seconds, peak = in_new_process(compress_within, allowed, store, output)
    path = mc.load(output)
    error = max(true_error(terraces(ts[k], side), path[k]) for k in range(0, steps, 4))
    sizes = (f"{each / 1e9:.2f}" for each in (stack.nbytes, allowed, peak))
    header = [
        "Stack, GB",
        "Memory allowed, GB",
        "Peak resident, GB",
        "Time, s",
        "Worst error / tol",
    ]
    report.table("zarr-stack", header, [[*sizes, f"{seconds:.1f}", f"{error / TOL:.2f}"]])


def compress_within(allowed, store, output):
    resource.setrlimit(resource.RLIMIT_DATA, (allowed, allowed))
    family = SnapshotFamily(zarr.open_array(store, mode="r"))
    seconds, _ = timed(mc.adacur, family, range(len(family)), tol=TOL, rng=0, store=output)
    return seconds, peak_memory()
