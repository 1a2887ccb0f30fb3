from signal import SIGALRM, SIGINT, SIGKILL, SIGSEGV

import pytest

from card_tracker.graph.endings import Endings, Outcome


@pytest.mark.parametrize(
    ("executable", "status", "outcome", "words"),
    [
        ("camera", 0, Outcome.FINISH, ""),
        ("camera", -SIGINT, Outcome.FINISH, ""),
        ("camera", -SIGALRM, Outcome.FINISH, ""),  # or a file that has ended would be played again
        ("camera", 2, Outcome.FAIL, ""),
        ("camera", 1, Outcome.FAIL, "camera ended with status 1. Stopping."),
        ("recorder", -SIGKILL, Outcome.RESTART, "recorder was killed by SIGKILL. Starting it again."),
        ("rviz2", -SIGSEGV, Outcome.CARRY_ON, ""),
    ],
)
def test_what_follows_an_end(executable, status, outcome, words):
    assert Endings(executable).add(status, 0.0) == (outcome, words)


def test_only_a_node_that_keeps_dying_is_given_up():
    now_and_then, at_once = Endings("estimator"), Endings("estimator")

    assert {now_and_then.add(-SIGKILL, 4.0 * turn)[0] for turn in range(50)} == {Outcome.RESTART}
    assert [at_once.add(-SIGSEGV, float(turn))[0] for turn in range(5)] == [Outcome.RESTART] * 4 + [Outcome.FAIL]
