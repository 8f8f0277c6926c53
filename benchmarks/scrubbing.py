"""Processor time of the search for secrets, by kind of data. Right and wrong guesses must cost the same."""

import base64
import json
import random
import time
from pathlib import Path

from benchmarks.api_server import SECRET
from gateway.proxy.scrubbing.needles import SEARCHED_CHARACTERS
from gateway.proxy.scrubbing.scrubber import Needles, Scrubber

PIECE = 256 * 1024
PIECES = 40
ROUNDS = 7
MAX_GUESS_RATIO = 1.2


def filled(pattern: bytes) -> bytes:
    return (pattern * (PIECE // len(pattern) + 1))[:PIECE]


def milliseconds_per_mib(needles: Needles, piece: bytes) -> float:
    scrubber, began = Scrubber(needles), time.process_time()
    for _ in range(PIECES):
        scrubber.feed(piece, 0, more_announced=True)
    return (time.process_time() - began) * 1000 * 1024**2 / (PIECES * PIECE)


def main() -> None:
    noise = random.Random(1).randbytes(PIECE)
    source = "".join(path.read_text() for path in sorted(Path(__file__).parent.glob("*.py")))
    kinds = {
        "Binary": noise,
        "Source code": filled(source.encode()),
        "The same in JSON": filled(json.dumps(source).encode()),
        "Wrapped base64": filled(base64.encodebytes(noise)),
    }
    parts = {
        "first 12": SECRET[:12],
        "all but one": SECRET[:-1],
        "first 4 searched": SECRET[-SEARCHED_CHARACTERS:][:4],
    }
    for name, part in parts.items():
        kinds |= {
            f"Right guess: {name}": filled(part.encode()),
            f"Wrong guess: {name}": filled(part[::-1].encode()),
        }
    needles = Needles([SECRET])
    rounds = [
        {kind: milliseconds_per_mib(needles, piece) for kind, piece in kinds.items()} for _ in range(ROUNDS)
    ]
    best = {kind: min(each[kind] for each in rounds) for kind in kinds}
    print("| Data | ms for each MiB |\n|---|---|")
    for kind, cost in best.items():
        print(f"| {kind} | {cost:.2f} |")
    for name in parts:
        if (
            not 1 / MAX_GUESS_RATIO
            < best[f"Right guess: {name}"] / best[f"Wrong guess: {name}"]
            < MAX_GUESS_RATIO
        ):
            raise SystemExit(f"the time shows a right guess: {name}")


if __name__ == "__main__":
    main()
