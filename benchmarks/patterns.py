"""Every regular expression in the gateway, on hostile text at 1 and 10 times the size.

It fails if ten times the text takes over twenty times as long, or if it cannot work out a pattern. It
measures one application of a pattern. Code that applies one in a loop is measured by `benchmarks.limits`.
"""

import argparse
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import gateway
from benchmarks.growth import WORST_RATIO, OutOfTime, Work, growth, seconds
from benchmarks.pattern_inputs import Attack, attacks_on
from benchmarks.pattern_sites import Site, sites_in

SIZE = 64_000  # about the largest request head
SCREENING_SIZE = 3_000
FINALISTS = 3
TIME_LIMIT = 1.0

# Sites that no caller's long text reaches, each with the reason.
EXEMPT = {
    "cli/*": "It reads the command line and the files of the person who runs it.",
    "config/problems.py:_URL_PASSWORD": "It reads messages about the operator's files.",
    "credentials/importing.py:secret_of": "It reads a file that the operator imports.",
    "policy/field_names.py:named_in": "It reads the conditions in the operator's rules.",
    "policy/lint/*": "It reads the operator's rules.",
    "policy/readers/graphql.py:_FIELD_GLOB": "The rule linter applies it to the operator's rules.",
}
# A pattern that is stored for later counts as applied in every way, unless it is listed here.
APPLIED_WITH = {"policy/globs.py:setdefault": "match"}
# The benchmark proves itself on these first. Each is slow in another way.
KNOWN_SLOW = [
    (r"Credential=(\S+)/\d{8}/", "search"),
    (r"\s+$", "findall"),
    (r"(?:a|ab?)+c", "match"),
    (r"key=[^;]*,[^;]*;", "fullmatch"),
]


def _calling(module: str, work: Callable[[Any], object]) -> Callable[[], object]:
    def sample() -> None:
        with suppress(ModuleNotFoundError):  # the benchmark also runs on older versions
            work(import_module(f"gateway.{module}"))

    return sample


def _find_tokens(tokens: Any) -> None:
    settings = import_module("gateway.config.auth")
    for auth in (
        settings.HeaderAuth(name="x-key", format="Token {secret}; v=1"),
        settings.QueryAuth(name="key"),
        settings.PathAuth(format=("/bot{secret}", "/file/bot{secret}")),
    ):
        list(tokens.in_place_of_key({}, "/", "", auth))


# These make the gateway build the patterns that depend on its config or its rules.
_FIELDS = ("_method", "dry_run")
SAMPLES = [
    _calling("proxy.tokens", _find_tokens),
    _calling("policy.body_watch", lambda watch: watch.form_field(_FIELDS)),
    _calling("policy.body_watch", lambda watch: watch.JsonSearch(_FIELDS).finds(b"", last=True)),
    _calling("policy.body_watch", lambda watch: watch.MultipartSearch(_FIELDS, "")),
    # The same translation is behind every call of fnmatch.
    _calling(
        "policy.globs", lambda globs: [globs.GlobMap().setdefault(g, 0) for g in ("*a*a*b", "a?*[bc]*.d")]
    ),
    _calling("config.values", lambda values: values.Duration.parse("1h30m")),
]


class Finding(NamedTuple):
    ratio: float
    seconds: float
    attack: Attack


def worst_case(pattern: re.Pattern[Any], way: str, walks: int = 40, seed: int = 0) -> Finding:
    """Tries each attack on short text. The slowest, and those that grow most, are measured at full size."""

    def applied(attack: Attack, size: int) -> Work:
        text = attack.text(size)
        return partial(
            getattr(pattern, way), text if isinstance(pattern.pattern, str) else text.encode("latin-1")
        )

    screened = []
    try:
        for attack in attacks_on(pattern, walks, seed):
            few, many = (
                seconds(applied(attack, size), limit=TIME_LIMIT)
                for size in (SCREENING_SIZE // 10, SCREENING_SIZE)
            )
            screened.append(Finding(many / max(few, 1e-7), many, attack))
        slowest = sorted(screened, key=lambda each: -each.seconds)[:FINALISTS]
        findings = []
        for attack in dict.fromkeys(each.attack for each in slowest + sorted(screened)[-FINALISTS:]):
            taken, ratio = growth(applied(attack, SIZE // 10), applied(attack, SIZE), limit=TIME_LIMIT)
            findings.append(Finding(ratio, taken, attack))
    except OutOfTime:
        return Finding(float("inf"), TIME_LIMIT, attack)
    worst = max(findings)
    return (
        worst if worst.ratio > WORST_RATIO else worst._replace(seconds=max(each.seconds for each in findings))
    )


def measure(site: Site, walks: int, seed: int) -> list[Finding]:
    """Empty if the site cannot be analysed."""
    ways = [APPLIED_WITH[site.name]] if site.name in APPLIED_WITH else sorted(site.ways)
    try:
        return [worst_case(pattern, way, walks, seed) for pattern in site.patterns for way in ways]
    except NotImplementedError:
        return []


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="*", help="a glob for the sites, as in 'proxy/*'")
    parser.add_argument("--walks", type=int, default=40, help="random walks through each pattern")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    faults = [
        f"The benchmark misses {source}, which is known to be slow."
        for source, way in KNOWN_SLOW
        if worst_case(re.compile(source), way, options.walks, options.seed).ratio <= WORST_RATIO
    ]
    sites = list(sites_in(gateway, SAMPLES))
    faults += [
        f"{glob} is exempt, but has no pattern."
        for glob in EXEMPT
        if not any(fnmatchcase(site.name, glob) for site in sites)
    ]
    sites = [site for site in sites if fnmatchcase(site.name, options.only)]
    exposed = [site for site in sites if not any(fnmatchcase(site.name, glob) for glob in EXEMPT)]
    rows = []
    for site in exposed:
        where = f"{site.name} (line {site.line})"
        if not (findings := measure(site, options.walks, options.seed)):
            faults.append(f"{where} cannot be analysed. Add a sample that builds it, or an exemption.")
        elif (worst := max(findings)).ratio > WORST_RATIO:
            cost = (
                f"over {TIME_LIMIT:g} s"
                if worst.ratio == float("inf")
                else f"{worst.ratio:.0f} times as long"
            )
            faults.append(f"{where} takes {cost} on {worst.attack}")
        else:
            rows.append((max(each.seconds for each in findings), worst.ratio, site.name))

    print(f"| The slowest patterns | On {SIZE:,} characters | Over a tenth of them |\n|---|---|---|")
    for taken, ratio, name in sorted(rows, reverse=True)[:8]:
        print(f"| {name} | {taken * 1000:.1f} ms | {ratio:.1f} times |")
    print(f"\nOf {len(sites)} patterns, {len(rows)} are linear and {len(sites) - len(exposed)} are exempt.")
    print(*faults, sep="\n")
    return not faults


if __name__ == "__main__":
    sys.exit(not main())
