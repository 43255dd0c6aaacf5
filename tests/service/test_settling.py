import numpy as np

from zonewatch.service.jobs.settling import Settling


def states(text):
    return np.array([letter == "c" for letter in text])


def test_each_move_defers_the_answer():
    settling = Settling(states("cc"), 2.0, now=0)
    settling.moved(0, now=100)
    settling.moved(1, now=101.5)
    assert settling.wait_s(102) == 1.5
    assert settling.wait_s(103.5) == 0
    assert list(settling.settle(states("oo"), 103.5)) == [False, False]


def test_a_grid_that_never_rests_is_advised_on_the_breakers_that_do():
    settling = Settling(states("cc"), 2.0, now=0)
    settling.moved(0, now=100)
    for now in range(101, 111):
        assert settling.wait_s(now - 0.5) > 0
        settling.moved(1, now)
    assert settling.wait_s(110) == 0
    assert list(settling.settle(states("oo"), 110)) == [False, True]


def test_a_chattering_breaker_holds_nothing_up_and_is_left_as_it_stood():
    settling = Settling(states("cc"), 2.0, now=0)
    settling.moved(1, now=100, alone=True)
    assert settling.wait_s(100) == 0
    assert list(settling.settle(states("co"), 100)) == [True, True]
