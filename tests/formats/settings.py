"""The settings under which a release's data is both recorded and opened."""

CATEGORIES = ("execution", "access", "compliance", "configuration", "lifecycle", "security")
FLEET_ENV = {
    "GATEWAY_MASTER_KEY": "made-up-master-key-Jd5w8Rt2Mz6Yc1Hq9Fb3",
    "PSEUDONYM_KEY": "made-up-pseudonym-key-Ns4g7Pv1",
}


def retention(hot):
    return {category: {"hot": hot, "archive": "forever"} for category in CATEGORIES}


def settings(upstream, hot="forever"):
    """Nothing is archived or expires by age, so that a test's result does not depend on the date."""
    return {
        "services": {"api": upstream.service(auth={"type": "bearer"}, default={"write": "require_approval"})},
        "network": {"allow_private": ["127.0.0.0/8", "::1"]},
        "approvals": {"hold": "0s"},
        "identity": {"api_rate_limit": {"requests": 100_000}},
        "audit": {"retention": retention(hot)},
    }


def fleet_settings(upstream, hot="forever"):
    audit = {"retention": retention(hot), "pseudonym_key": {"env": "PSEUDONYM_KEY"}}
    return settings(upstream) | {"database": {"env": "DATABASE_URL"}, "audit": audit}
