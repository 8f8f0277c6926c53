"""The filter on requests finds what a release recorded."""

import tarfile
from collections import Counter
from typing import get_args

from gateway.audit.queries.records import EventFilter
from gateway.investigation.actions import AuthorizationStatus, action_page
from gateway.investigation.reading import Paging
from gateway.investigation.requests import RequestFilter, select_requests
from tests.support.audit import log_in
from tests.support.releases import unpack


async def test_each_filter_gives_the_rows_that_show_its_value(single, tmp_path):
    with tarfile.open(single.folder / "backup.tar.gz") as backup:
        unpack(backup, tmp_path)
    async with log_in(tmp_path) as log:

        async def rows(**conditions):
            found = await select_requests(log.records, EventFilter(), RequestFilter(**conditions))
            return (await action_page(log.records, found.verdicts, Paging(limit=1000))).items

        every = await rows()
        statuses = Counter(row.authorization.status for row in every)
        for status in get_args(AuthorizationStatus):
            assert len(await rows(authorization=(status,))) == statuses[status]
        held = [row for row in every if row.authorization.approval and row.authorization.approval.decided_by]
        people = {person for row in held for person in row.authorization.approval.decided_by}
        assert held and await rows(approver=tuple(people)) == held
        with_one = [row for row in every if row.credential_id]
        assert with_one and await rows(credential=tuple({row.credential_id for row in with_one})) == with_one
