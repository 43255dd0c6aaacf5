from tests.support import mishaps


def test_no_false_all_clear_lasts_and_no_revision_falls(tmp_path):
    done = mishaps.run(tmp_path, seed=62, steps=5)
    assert {action for _, action, _ in done.story} >= {"spoil", "hang", "reload", "restart"}
    assert done.counts["unknown while insecure"]
