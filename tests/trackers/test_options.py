import inspect
from dataclasses import fields

import pytest

import matfree_cur as mc
from matfree_cur.runs.run import Conduct
from matfree_cur.trackers.options import Options


@pytest.mark.parametrize("public", [mc.cur, mc.adacur, mc.fast_adacur, mc.AdaCUR, mc.FastAdaCUR])
def test_every_keyword_is_an_option_by_the_same_name(public):
    """`Options.asked` goes by names, and would pass over any other."""
    others = {"A", "family", "ts", "rank", "segments", *Conduct._fields}
    assert inspect.signature(public).parameters.keys() - others <= {f.name for f in fields(Options)}
