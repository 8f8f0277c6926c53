import re
import time
import uuid

from gateway.util.ids import new_id, new_request_id


def test_an_id_is_a_version_7_uuid_of_its_moment():
    before = time.time_ns() // 1_000_000
    ids = [uuid.UUID(new_id()) for _ in range(1000)]
    assert len(set(ids)) == 1000
    assert {(id.version, id.variant) for id in ids} == {(7, uuid.RFC_4122)}
    assert all(before <= id.int >> 80 <= time.time() * 1000 for id in ids)


def test_a_request_id_is_its_moment_and_then_random_digits():
    before = time.time_ns() // 1_000_000
    ids = [new_request_id() for _ in range(2000)]
    assert all(re.fullmatch("[0-9a-v]{20}", id) for id in ids)
    assert all(before <= int(id[:9], 32) <= time.time() * 1000 for id in ids)
    assert len({id[9:] for id in ids}) == 2000
    assert [len({id[column] for id in ids}) for column in range(9, 20)] == [32] * 11
