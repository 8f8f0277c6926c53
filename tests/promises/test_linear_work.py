"""Text that a caller chooses is never compiled as a pattern, and is matched as a pattern would match it."""

import random
import re
from unittest.mock import patch

from gateway.config.auth import BearerAuth
from gateway.config.hosts import BaseUrl, parse_origin
from gateway.config.services import Service
from gateway.identity.capabilities import covers
from gateway.proxy.routing import Routes
from gateway.proxy.tokens import PLACEHOLDER, path_without

TOKEN = "gwa_41.z-9Qx"


def compiling_nothing():
    return patch.object(re, "_compile", side_effect=AssertionError("a caller's text was compiled"))


def test_a_token_leaves_a_path_in_any_spelling_and_the_rest_stays():
    chance = random.Random(1)

    def spelled():
        return "".join(chance.choice([c, c, f"%{ord(c):02x}", f"%{ord(c):02X}"]) for c in TOKEN)

    for _ in range(300):
        others = chance.choices(["/", "/a%2Fb", "%c3%A9", "é", "%zz", "%ff", "%25", "/gwa_41", ""], k=4)
        path = others[0] + "".join(chance.choice([TOKEN, spelled()]) + other for other in others[1:])
        with compiling_nothing():
            assert path_without(TOKEN, path) == PLACEHOLDER.join(others)


def test_only_a_star_is_special_in_a_capability():
    chance = random.Random(2)
    for _ in range(3000):
        held, wanted = ("".join(chance.choices("aaab**[?", k=chance.randrange(6))) for _ in range(2))
        expected = re.fullmatch(".*".join(map(re.escape, held.split("*"))), wanted) is not None
        with compiling_nothing():
            assert covers([held], wanted) == expected, (held, wanted)


def test_a_tokens_scopes_choose_among_services_as_they_are_checked():
    service = Service(url=BaseUrl.parse("https://api.example.com"), auth=BearerAuth())
    routes, origin = Routes({"one": service, "two": service}, ()), parse_origin("https", "api.example.com")
    with compiling_nothing():
        route = routes.for_origin(origin, "/", ["[o]ne:read", "o?e:read", "[" * 8000, "t*:read"])
    assert route.binding.name == "two"
