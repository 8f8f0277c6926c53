from benchmarks.chaos import kill_repeatedly


def test_a_kill_under_load_on_each_carrier_loses_no_record_and_repeats_no_grant(tmp_path):
    assert kill_repeatedly(tmp_path, rounds=4, seed=1, report=print) >= 4
