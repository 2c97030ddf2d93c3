import pytest

from benchmarks.ablation import without
from benchmarks.sweeps.scoreboard import BOARDS, spy


@pytest.mark.parametrize("board", BOARDS)
def test_every_name_on_the_scoreboard_exists_and_one_that_is_gone_fails(board):
    _, heuristics, rounds = BOARDS[board]
    for values in heuristics.values():
        with without(values, "trackers"), spy(f"matfree_cur.trackers.{rounds[-1]}"):
            gone = {f"{name}_gone": value for name, value in values.items()}
            with pytest.raises(AttributeError, match="_gone"), without(gone, "trackers"):
                pass
