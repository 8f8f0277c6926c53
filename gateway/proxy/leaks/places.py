"""The parts of a request's head that reach upstream as the agent wrote them. Pure."""

from urllib.parse import unquote_plus

from msgspec.structs import replace

from gateway.config.auth_lists import Auths, each_auth
from gateway.network.messages import folded_header
from gateway.policy.action import Action
from gateway.proxy.leaks.search import Found, Search, SecretIndex

Head = dict[str, str]  # the text in each of the places host, path, query and header


def whole_head(action: Action) -> Head:
    return {
        "host": action.origin.host,
        "path": action.path,
        "query": action.query,
        "header": "\n".join(map(": ".join, action.headers)),
    }


def without_credential(action: Action, auth: Auths | None) -> Head:
    """Leaves out the places that the gateway overwrites. Those in a path or a body are empty already."""
    headers, parameters = set(map(folded_header, overwritten(auth, "header"))), overwritten(auth, "query")
    return whole_head(
        replace(
            action,
            headers=tuple(line for line in action.headers if folded_header(line[0]) not in headers),
            query="&".join(
                pair
                for pair in action.query.split("&")
                if not parameters or unquote_plus(pair.partition("=")[0]) not in parameters
            ),
        )
    )


def overwritten(auth: Auths | None, kind: str) -> list[str]:
    """Gives the names of the headers, parameters or fields that get a credential."""
    auths = each_auth(auth) if auth else ()
    return [each.place.name for each in auths if each.HAS_CREDENTIAL and each.place.kind == kind]


def search_head(head: Head, indexes: tuple[SecretIndex, ...]) -> Found:
    """Searches some places at once."""
    return Search(in_host=bool(head.get("host"))).feed(as_searched(head), indexes, settled=True)


def as_searched(head: Head) -> bytes:
    """Joins the places. A host's name also comes without its dots, which could split a long secret."""
    texts = list(head.values())
    if host := head.get("host"):
        texts.append(host.replace(".", ""))
    return "\0".join(texts).encode("latin-1", "backslashreplace")
