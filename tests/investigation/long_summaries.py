"""Longer histories for the summaries, and a real gateway that is killed while it builds them."""

import pytest

from benchmarks.made_up_log import fill
from tests.investigation.test_summaries import rows, small_blocks  # noqa: F401
from tests.support.gateway import Gateway
from tests.support.summarized_histories import SummarizedHistory
from tests.support.waiting import eventually

EVENTS = 20_000


@pytest.mark.parametrize("seed", range(2, 6))
async def test_the_answers_are_those_of_the_records_while_a_history_unfolds(tmp_path, seed):
    await SummarizedHistory(seed, tmp_path).unfold(turns=120, questions=6)


def test_a_gateway_that_is_killed_while_it_summarizes_counts_right_and_verifies(tmp_path):
    fill(tmp_path / "data", EVENTS)
    gateway = Gateway(tmp_path, {"anomalies": {"enabled": False}})
    [(requests, cost)] = rows(
        gateway.data_dir,
        """SELECT sum(line LIKE '%"type":"action.authorized"%'),
        total(json_extract(line, '$.metadata.usage.cost'))
        FROM events""",
    )
    try:
        for summarized in (1000, 8000, EVENTS - 2100):
            gateway.start()
            query = f"SELECT 1 FROM blocks WHERE last_seq > {summarized}"
            eventually(lambda query=query: rows(gateway.data_dir, query), 120)
            totals = gateway.admin.get("/audit/metrics?start_time=31d&attempts=last").json()["totals"]
            assert (totals["authorized"], totals["cost"]) == (requests, pytest.approx(cost))
            gateway.kill()
        assert gateway.start().admin.get("/audit/verify?thorough=true").json()["valid"]
    finally:
        gateway.stop()
