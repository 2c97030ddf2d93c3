import pytest

from matfree_cur.integration import slopes


@pytest.fixture(autouse=True)
def sampled(monkeypatch):
    """The small equations of these tests stand for large ones, whose rhs is never formed."""
    monkeypatch.setattr(slopes, "_FORMED", 0)
