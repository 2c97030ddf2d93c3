"""What ten times the rows, the nonzeros or the steps cost."""

import numpy as np

import matfree_cur as mc
from matfree_cur import problems

from .. import families
from .contest import track


def run(report):
    m, density = report.size((10_000, 0.004), (2000, 0.004))

    def dense(rows, steps):
        return problems.speed_test(m=rows, n=2000, rank=100, steps=steps)

    def sparse(factor):
        family = families.sparse_low_rank(20 * m, 20_000, density=density * factor**0.5)
        return family, np.linspace(0, 0.2, 10)

    nonzeros = sparse(1)[0](0).nnz
    cases = {
        f"rows, from dense {m}×2000": lambda factor: dense(factor * m, 20),
        f"steps, from 20 at {m}×2000": lambda factor: dense(m, factor * 20),
        f"nonzeros, from {nonzeros:,} in {20 * m}×20000": sparse,
    }
    rows = []
    for name, make in cases.items():
        seconds = []
        for factor in 1, 10:
            family, ts = make(factor)
            seconds.append(
                [
                    min(
                        track(kind, family, ts, 1e-8, [])[0].seconds.sum()
                        for _ in range(report.size(3, 1))
                    )
                    for kind in (mc.AdaCUR, mc.FastAdaCUR)
                ]
            )
        rows.append([name, *(f"{ratio:.1f}×" for ratio in np.divide(*seconds[::-1]))])
    report.table("scaling", ["Ten times the", "AdaCUR", "FastAdaCUR"], rows)
