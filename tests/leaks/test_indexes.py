"""Which indexes a request is searched with, for one owner and for several."""

from types import SimpleNamespace

from prometheus_client import CollectorRegistry

from gateway.credentials.guarded import GuardedSecret
from gateway.proxy.leaks.guard import LeakGuard
from gateway.proxy.leaks.search import Search
from tests.leaks.samples import aws_key, text


def test_a_sole_owner_costs_one_pass_and_no_owner_is_searched_for_anothers_secrets():
    values = {name: text(30) for name in ("operator", "rotated", "alice", "bob")}
    held = {name: (GuardedSecret(name, value),) for name, value in values.items()}
    secrets = SimpleNamespace(of_operator=lambda: held["operator"], of_owner=lambda id: held.get(id, ()))
    guard = LeakGuard(None, secrets, None, None, CollectorRegistry())

    def found_for(owner):
        indexes = guard.indexes(owner)
        assert guard.indexes(owner) == indexes
        found = Search().feed(" ".join((*values.values(), aws_key())).encode(), indexes, settled=True)
        assert found.key_shapes == {"aws"}
        return len(indexes), {secret.name for secret in found.secrets}

    assert found_for("alice") == (1, {"operator", "alice"})
    assert found_for("carol") == (1, {"operator"})
    held["operator"] = held["rotated"]
    assert found_for("alice") == (1, {"rotated", "alice"})
    assert found_for("bob") == (2, {"rotated", "bob"})
    assert found_for("alice") == (2, {"rotated", "alice"})


def test_an_owner_cannot_move_the_operators_secrets_to_an_automaton_of_uneven_speed(monkeypatch):
    shared, own = (GuardedSecret("operator", text(30)),), (GuardedSecret("alice", text(30)),)
    secrets = SimpleNamespace(of_operator=lambda: shared, of_owner=lambda id: own if id else ())
    guard = LeakGuard(None, secrets, None, None, CollectorRegistry())
    (operators,) = guard.indexes(None)
    monkeypatch.setattr("gateway.proxy.leaks.search.MAX_BYTES_IN_DFA", operators.size)
    assert guard.indexes("alice")[0] is operators
