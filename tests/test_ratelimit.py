import time
from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.config.rate_limit import RateLimit
from gateway.config.values import Duration
from gateway.errors import GatewayError
from gateway.fairness.ratelimit import SLOTS, Claim, RateLimiter

ONE = RateLimit(requests=1)
THREE = RateLimit(requests=3, per=Duration(60))


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def admits(limiter, key, limit):
    try:
        limiter.take(key, limit, "it")
    except GatewayError:
        return False
    return True


def test_a_refusal_says_when_to_come_back_and_is_right():
    limiter = RateLimiter(clock=(clock := Clock()))
    assert [limiter.take("k", THREE, "agent coder").remaining for _ in range(3)] == [2, 1, 0]
    clock.now = 20
    earliest_reset = time.time() + 40
    with pytest.raises(GatewayError, match="agent coder is 3 requests in 60 s") as refusal:
        limiter.take("k", THREE, "agent coder")
    headers = refusal.value.headers
    assert refusal.value.status == 429
    assert (headers["Retry-After"], headers["X-RateLimit-Limit"], headers["X-RateLimit-Remaining"]) == (
        "40",
        "3",
        "0",
    )
    assert earliest_reset <= int(headers["X-RateLimit-Reset"]) <= time.time() + 41
    clock.now = 59.9
    assert not admits(limiter, "k", THREE)
    clock.now = 60
    assert admits(limiter, "k", THREE)


def test_a_request_that_one_limit_refuses_uses_up_no_other():
    limiter = RateLimiter(clock=Clock())
    claims = [Claim("wide", THREE, "wide"), Claim("narrow", ONE, "narrow")]
    assert limiter.take_all(claims).limit == 1
    with pytest.raises(GatewayError, match="narrow"):
        limiter.take_all(claims)
    assert limiter.take("wide", THREE, "wide").remaining == 1


def test_the_key_that_was_idle_longest_is_forgotten_first():
    limiter = RateLimiter(max_keys=2, clock=Clock())
    assert [admits(limiter, key, ONE) for key in "abacab"] == [True, True, False, True, False, True]


@given(st.lists(st.integers(0, 250).map(lambda tenths: tenths / 8), max_size=60))
def test_no_span_holds_more_than_the_limit_and_none_is_refused_without_cause(gaps):
    limiter, admitted = RateLimiter(clock=(clock := Clock())), []
    for clock.now in accumulate(gaps):
        if admits(limiter, "k", THREE):
            admitted.append(clock.now)
            assert sum(at > clock.now - 60 for at in admitted) <= 3
        else:
            assert sum(at > clock.now - 60 - 60 / SLOTS for at in admitted) >= 3


def test_a_limit_of_one_is_in_the_singular():
    limiter = RateLimiter()
    limiter.take("key", ONE, "this key")
    with pytest.raises(GatewayError, match="is 1 request in 60 s"):
        limiter.take("key", ONE, "this key")
