from tests.support.chaos import FAULTS, run_chaos
from tests.support.places import need_tool


def test_nothing_is_lost_and_nothing_stale_is_left(tmp_path):
    need_tool("mosquitto")
    raised, acknowledged = run_chaos(tmp_path, FAULTS, seed=1)
    assert raised > len(FAULTS) and acknowledged == len(FAULTS)
