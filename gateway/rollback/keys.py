"""The rule for keys. The log holds no key's digest, so it can end a key and never bring one back."""

from collections.abc import Sequence
from datetime import UTC, datetime

from msgspec.structs import replace

from gateway.audit.events.identities import KEY_GENERATED, KEY_ROTATED, KEY_SHORTENED
from gateway.audit.queries.records import Record
from gateway.identity.declared import CONFIG_KEY_PREFIX, FROM_INIT
from gateway.identity.entities import Agent, Key
from gateway.rollback.entities import side_of
from gateway.rollback.state import StoredState, agent_named


def replay_key(state: StoredState, records: Sequence[Record]) -> None:
    last = records[-1]
    id = last.resource_id or ""
    endings = [record for record in records if record.type != KEY_GENERATED.name]
    if last.resource_type == "master_key":
        _replay_master_key(state, last)
    elif id.startswith(CONFIG_KEY_PREFIX):
        _end_replaced_init_key(state, records[0])
        _end(state, state.get("keys", id, Key) or _config_key(state, id, last), endings)
        if endings and state.config_keys.salt_may_differ:
            _end_under_new_id(state, endings)
    elif stored := state.get("keys", id, Key):
        _end(state, stored, endings)
    elif all(each.type == KEY_SHORTENED.name for each in endings):  # one that has ended may have been pruned
        expires_at = side_of(last, "after").get("expires_at")
        if not expires_at or datetime.fromisoformat(expires_at) > datetime.now(UTC):
            state.lost("key", id, "it no longer works: make another")


def _end(state: StoredState, key: Key, endings: Sequence[Record]) -> None:
    ended = key
    for record in endings:
        logged = side_of(record, "after")
        if record.type in (KEY_ROTATED.name, KEY_SHORTENED.name) and logged.get("expires_at"):
            expires_at = datetime.fromisoformat(logged["expires_at"])
            ended = replace(
                ended,
                expires_at=min(expires_at, ended.expires_at or expires_at),
                replaced_by=logged.get("replaced_by") or ended.replaced_by,
            )
        else:
            ended = replace(ended, revoked_at=ended.revoked_at or record.time)
    if ended != key:
        state.put("keys", key.id, ended)
        state.repaired(
            "key", key.id, "revoked" if ended.revoked_at else "rotated" if ended.replaced_by else "shortened"
        )


def _config_key(state: StoredState, id: str, record: Record) -> Key:
    """Builds the stored copy of a key from the config, in which its revocation or expiry is kept."""
    return Key(
        id=id,
        source="config",
        kind="agent" if record.agent_id else "user",
        holder_id=agent_named(state, record.agent_id) if record.agent_id else record.owner_id or "",
        name=side_of(record, "after").get("name"),
        owner_id=record.owner_id,
        holder_source="config",
    )


def _end_under_new_id(state: StoredState, endings: Sequence[Record]) -> None:
    """Ends a holder's declared key when the store's salt, and so the key's id, may have changed.

    Nothing then tells whether the token is still the one that was ended. It is taken to be, unless the log
    shows that the holder went on with a different one.
    """
    last, known = endings[-1], state.config_keys
    ended = _config_key(state, last.resource_id or "", last)
    holder = ended.kind, ended.holder_id
    if ended.name == FROM_INIT:
        was_replaced = known.init_key_made_at is not None and known.init_key_made_at > last.time
    else:
        uses = known.last_uses.get(holder, {})
        was_replaced = any(id != ended.id and at > last.timestamp for id, at in uses.items())
    agent = state.settings.agents.get(ended.holder_id) if ended.kind == "agent" else None
    # Each workload binding is a key too, so the use of another key shows nothing about such an agent.
    if was_replaced and not (agent and agent.workloads):
        return
    present = [
        key
        for key in known.declared
        if (key.kind, key.holder_id) == holder and (key.name == FROM_INIT) == (ended.name == FROM_INIT)
    ]
    for key in present:
        _end(state, state.get("keys", key.id, Key) or key, endings)
    if agent and agent.token and not present:
        suspended = Agent(
            id=ended.holder_id,
            source="config",
            owner_id=agent.owner,
            status="suspended",
            suspended_by_admin=True,
            updated_at=last.time,
        )
        state.put("config_agents", suspended.id, suspended)
        state.repaired("agent", suspended.id, "suspended, because its token is unreadable and may be revoked")


def _end_replaced_init_key(state: StoredState, record: Record) -> None:
    """Revokes the key of `gateway init` if the log shows that a later one replaced it.

    That key lies in a file, which a restore takes back together with the store.
    """
    logged, made_at = side_of(record, "after"), state.config_keys.init_key_made_at
    if record.type != KEY_GENERATED.name or logged.get("name") != FROM_INIT or made_at is None:
        return
    is_known = state.get("init_keys", state.origin, str) == record.resource_id
    if not is_known and made_at < datetime.fromisoformat(logged["created_at"]):
        for key in state.config_keys.declared:
            if key.name == FROM_INIT:
                _end(state, state.get("keys", key.id, Key) or key, [record])


def _replay_master_key(state: StoredState, record: Record) -> None:
    before, after = (side_of(record, side).get("wrapped_by") for side in ("before", "after"))
    if before != after and any(key["master_key"] == before for _, key in state.items("data_keys", dict)):
        state.lost("master_key", str(after), "the one before it is in use: rotate it again")
