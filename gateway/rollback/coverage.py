"""What becomes of each collection, and of each event that a change records, when the store goes back.

Both lists must be complete. A test compares the collections with the source, and a gateway logs an error,
which fails any test that runs one, when a change records a type that is not here.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from gateway.audit.records import Record
from gateway.rollback import approvals, entities, keys, runs, sessions, stored_secrets
from gateway.rollback.state import StoredState


class ReplayRule(NamedTuple):
    replay: Callable[[StoredState, Sequence[Record]], None]  # given one subject's records, oldest first
    collections: tuple[str, ...]
    types: tuple[str, ...]
    # Its subjects are many and soon over, so old records matter only if the store still has their subject.
    short_lived: bool = False


def _types(resource: str, verbs: str) -> tuple[str, ...]:
    return tuple(f"{resource}.{verb}" for verb in verbs.split())


# In the order of replay: an agent comes before whatever names it.
RULES = (
    ReplayRule(entities.replay_tenant, ("tenants",), _types("tenant", "created updated deleted")),
    ReplayRule(entities.replay_user, ("users",), _types("user", "created updated deleted")),
    ReplayRule(
        entities.replay_agent,
        ("agents", "config_agents"),
        _types("agent", "created updated suspended reactivated decommissioned certified decertified"),
    ),
    ReplayRule(entities.replay_stop, ("emergency_stops",), _types("system", "emergency_stop resumed")),
    ReplayRule(keys.replay_key, ("keys", "init_keys"), _types("key", "generated rotated revoked")),
    ReplayRule(sessions.replay_token, ("revoked_tokens",), ("token.revoked",)),
    ReplayRule(
        sessions.replay_session,
        ("sessions", "sign_in_links"),
        _types("auth", "login logout"),
        short_lived=True,
    ),
    ReplayRule(
        approvals.replay_approval,
        ("approvals",),
        _types("approval", "requested endorsed granted used denied expired revoked"),
        short_lived=True,
    ),
    ReplayRule(
        stored_secrets.replay_credential,
        ("credentials",),
        _types("credential", "stored updated rotated imported expired deleted revoked_by_admin"),
    ),
    ReplayRule(stored_secrets.replay_connection, ("connections",), _types("connection", "completed failed")),
    ReplayRule(
        stored_secrets.replay_subscription, ("subscriptions",), _types("subscription", "created deleted")
    ),
    ReplayRule(
        runs.replay_run, ("runs",), _types("run", "started resumed finished updated"), short_lived=True
    ),
)
RULE_BY_TYPE = {type: rule for rule in RULES for type in rule.types}

# Each with the reason why an older copy allows nothing that was taken away.
COLLECTIONS_WITHOUT_RULE = {
    "key_digests": "A digest leads to a key, whose own document says whether it has ended.",
    "salts": "It never changes. The rule for keys deals with a new store's salt.",
    "token_keys": "Each has its own end, and a token whose key is missing is refused.",
    "data_keys": "A deleted user's is destroyed again, like their credentials, once the user is deleted.",
    "oauth_tokens": "They are used only with the version of the credential that bought them.",
    "revealed_views": "Each is only shown, to those who may answer its approval.",
    "spending": "What was spent after `spending_saved` is charged again from the log.",
    "spending_saved": "It goes back together with the spending.",
    "subscription_progress": "Notifications are sent again.",
    "notification_senders": "It says which gateways are alive, and is written afresh.",
    "exports": "Scheduled exports are delivered again.",
    "habits": "They are learnt again from the log.",
    "anomaly_progress": "It goes back together with the habits.",
    "shared_key_fingerprints": "Only a fleet has them, and they never change.",
    "log_positions": "It says where the replay begins.",
}
TYPES_WITHOUT_RULE = {
    "agent.capability_added": "`agent.updated` in the same change holds the whole agent.",
    "agent.capability_removed": "`agent.updated` in the same change holds the whole agent.",
    "token.issued": "A sign-in link that the store lacks does not work.",
    "connection.initiated": "A connection that the store lacks cannot be finished.",
    "dek.generated": "What a missing data key sealed is missing too.",
    "security.misuse_detected": "It changes nobody's rights.",
    "audit.exported": "It changes nobody's rights.",
    "audit.export_failed": "It changes nobody's rights.",
}
EVENT_TYPES = frozenset({*RULE_BY_TYPE, *TYPES_WITHOUT_RULE})
