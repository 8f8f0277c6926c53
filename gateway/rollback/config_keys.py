"""Finds out what the rule for keys must know of those that lie outside the store."""

import math
import secrets
from collections.abc import Sequence
from contextlib import aclosing

from gateway.audit.events.base import payload_of
from gateway.audit.events.identities import KEY_GENERATED
from gateway.audit.events.security import StateRollback
from gateway.audit.queries.records import EventFilter, Record
from gateway.control.control import Control
from gateway.control.mirror import Mirror
from gateway.control.position import LOG_POSITIONS
from gateway.identity.declared import CONFIG_KEY_PREFIX, FROM_INIT, read_declared
from gateway.identity.directory import Directory
from gateway.rollback.entities import side_of
from gateway.rollback.history import ROLLED_BACK, History
from gateway.rollback.state import ConfigKeys, StoredState
from gateway.storage.store import Store, Update


async def survey_config_keys(
    store: Store, state: StoredState, history: History, about_them: Sequence[Record]
) -> ConfigKeys:
    """Gives the declared keys, and whether their ids may differ from those in the log.

    A new store gets its salt here, since the ids of the keys that it must end depend on it.
    """
    origins = state.keys(LOG_POSITIONS)
    is_another_gateways = bool(origins) and state.origin not in origins
    salt_may_differ = is_another_gateways or not state.keys("salts")
    if not state.keys("salts"):
        state.put("salts", "key_ids", secrets.token_hex(32))
    salt_alone = Mirror(Update(0, state.documents_of("salts"), complete=True))
    directory = Directory(Control(store, history.log, salt_alone, math.inf))
    declared = read_declared(state.settings)
    directory.declare(state.settings, declared)
    known = ConfigKeys(
        list(directory.all_keys()),
        declared.from_init.created_at if declared.from_init else None,
        salt_may_differ,
    )

    # Neither the key of `gateway init` nor an ended token under a later id shows that a token was replaced.
    no_sign = {each.resource_id for each in about_them if side_of(each, "after").get("name") == FROM_INIT}
    began_afresh = history.span.but(type=ROLLED_BACK, metadata={"store": ("missing",)})
    async with aclosing(history.log.records.scan(began_afresh)) as records:
        async for record in records:
            known.salt_may_differ = True
            no_sign.update(repair["id"] for repair in payload_of(record, StateRollback)["repaired"])
    endings = [each.seq for each in about_them if each.type != KEY_GENERATED.name]
    if known.salt_may_differ and endings:
        uses = EventFilter(outcome="success", start_seq=min(endings))
        for group in await history.log.records.aggregate(uses, by=("actor_type", "actor_id", "key_id")):
            kind, holder_id, key_id = map(str, group.key)
            if key_id.startswith(CONFIG_KEY_PREFIX) and key_id not in no_sign:
                known.last_uses.setdefault((kind, holder_id), {})[key_id] = group.last
    return known
