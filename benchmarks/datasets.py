"""Sparse and slowly decaying data, for the benchmarks and the tests."""

import re
import sysconfig
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from . import families


def word_counts(files=700):
    """How often each word occurs in the first source files of Python's standard library.

    A word is a run of three letters or more, in any case, that is found in five files or more.
    The counts depend a little on the version of Python.
    """
    root = Path(sysconfig.get_path("stdlib"))
    sources = sorted(each for each in root.rglob("*.py") if "site-packages" not in each.parts)
    texts = (each.read_text("utf-8", "ignore").lower() for each in sources[:files])
    counters = [Counter(re.findall("[a-z]{3,}", text)) for text in texts]
    found = Counter(word for counter in counters for word in counter)
    row = {word: i for i, word in enumerate(sorted(word for word in found if found[word] >= 5))}
    i, j, counts = np.array(
        [
            (row[word], j, count)
            for j, counter in enumerate(counters)
            for word, count in counter.items()
            if word in row
        ]
    ).T
    return sp.csr_array((counts, (i, j)), shape=(len(row), len(counters)))


def words(files=700):
    """Words × files, as log(1 + count): 3875×700 with Python 3.11."""
    return word_counts(files).log1p()


def growing_words(steps=8, files=700):
    """The words matrix as its occurrences arrive in random order; the last step has them all."""
    random, counts = np.random.default_rng(0), word_counts(files)
    arrived = random.multinomial(counts.data, np.full(steps, 1 / steps)).cumsum(axis=1)
    stack = [counts.astype(float) for _ in range(steps)]
    for A, seen in zip(stack, arrived.T, strict=True):
        A.data = np.log1p(seen)
        A.eliminate_zeros()
    return stack


def noisy_counts(m=3000, n=1500, steps=8):
    """Poisson counts of ten topics of 200 words each, summed over ever more batches."""
    random, topics, zipf = np.random.default_rng(0), np.zeros((m, 10)), 1 / np.arange(1, 201)
    for topic in topics.T:
        topic[random.choice(m, len(zipf), replace=False)] = zipf / zipf.sum()
    rates = 60 * topics @ random.dirichlet(np.full(10, 0.1), n).T
    stack = [sp.csr_array(random.poisson(rates))]
    while len(stack) < steps:
        stack.append(stack[-1] + sp.csr_array(random.poisson(rates)))
    return stack


def csphd(folder):
    """Who advised whom in computer science: Pajek/CSphd of the SuiteSparse Matrix Collection."""
    problem = scipy.io.loadmat(folder / "saved" / "CSphd.mat", spmatrix=False)["Problem"]
    return sp.csr_array(problem["A"].item(), dtype=float)


def growing_graph(folder, steps=4):
    """CSphd as the second half of its edges arrives, in random order."""
    A = csphd(folder)
    arrival = np.random.default_rng(0).random(A.nnz)
    stack = [A.copy() for _ in range(steps)]
    for each, time in zip(stack, np.linspace(0.5, 1, steps), strict=True):
        each.data *= arrival <= time
        each.eliminate_zeros()
    return stack


def photograph(stride=1):
    """scikit-learn's sample image china.jpg in grey, 427×640."""
    return families.rotating_photograph(stride)[0](0)


def power_law(m, n, nonzeros, topics=1000):
    """Overlapping topics on random rows and columns, the k-th with a singular value of about 1/√k.

    Each entry of a topic is off by a random factor, so no column is a clean sample of it.
    """
    random = np.random.default_rng(0)
    width = round((nonzeros / topics * n / m) ** 0.5)
    shape = topics, -(-nonzeros // (topics * width)), width
    i = random.integers(m, size=(topics, shape[1], 1), dtype=np.int32)
    j = random.integers(n, size=(topics, 1, width), dtype=np.int32)
    values = random.gamma(10, 0.1, shape) / np.sqrt(np.arange(1, topics + 1))[:, None, None]
    values *= random.exponential(size=i.shape)
    values *= random.exponential(size=j.shape)
    places = tuple(np.broadcast_to(each, shape).ravel() for each in (i, j))
    return sp.csr_array((values.ravel(), places), shape=(m, n))


def third_party_file(name, package=None):
    """The file of this name in the data folder, or else in an installed package; None if absent."""
    folders = [families.data_folder()]
    if package and (spec := find_spec(package)):
        folders.append(Path(spec.origin).parent / "datasets")
    return next((each / name for each in folders if each and (each / name).exists()), None)


def classic3():
    """Abstracts × words, 3891×4303, with scikit-learn's tf-idf weights."""
    from sklearn.feature_extraction.text import TfidfTransformer

    if file := third_party_file("classic3.mat"):
        return sp.csr_array(TfidfTransformer().fit_transform(scipy.io.loadmat(file)["A"]))


def blood_cells():
    """Cells × genes, 700×765: the logarithms of counts in scanpy's `pbmc68k_reduced().raw`."""
    import h5py

    if file := third_party_file("10x_pbmc68k_reduced.h5ad", "scanpy"):
        with h5py.File(file) as stored:
            parts = (stored["raw.X"][name][:] for name in ("data", "indices", "indptr"))
            return sp.csr_array(tuple(parts), dtype=float)


def film_ratings(shares=(1,)):
    """Users × films, up to 671×9066, once each share of MovieLens's ratings has been given.

    Users and films are numbered in the order of their first rating, so the table only grows.
    """
    import pandas as pd

    if file := third_party_file("movielens.csv"):
        ratings = pd.read_csv(file).sort_values("timestamp", kind="stable")
        i, j = (pd.factorize(ratings[name])[0] for name in ("userId", "movieId"))
        values, counts = ratings["rating"].to_numpy(), (round(each * len(i)) for each in shares)
        return [sp.csr_array((values[:k], (i[:k], j[:k]))) for k in counts]


def real_tables():
    """Those of the three real tables that are at hand, by name."""
    tables = {
        "Classic3": classic3(),
        "cells": blood_cells(),
        "ratings": (film_ratings() or [None])[0],
    }
    return {name: table for name, table in tables.items() if table is not None}
