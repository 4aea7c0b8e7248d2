"""Fuzzes a scanner with atheris (`pip install atheris`), with numba's bounds checks on. Not run in CI.

    python tests/fuzz/fuzz.py messages|table FOLDER [SECONDS]

FOLDER keeps the corpus, the kernels, and any input that fails. Add such an input to test_findings.py.
"""

import os
import random
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "support"))

WORDS = [
    *(f'"{key}":' for key in ("symbol", "time", "received", "type", "side", "price", "size", "left_out")),
    *(f'"{key}":' for key in ("bid", "bid_size", "ask", "ask_size", "bids", "asks", "hours", "calendar")),
    *("null", "true", "NaN", "e-9", "e308", "-0", '""', '","', "\r\n", "\\u0041", "\xa0", "\u202f", "[1,1]"),
    *("9223372036854775807", "0000000000", "999999999", "4000000000", "23:59:59", "2099-12-31", "-00:00"),
]


def mutated(data, most, seed):
    """Mostly a line and a near copy of it, since the scanners take shortcuts on what repeats."""
    rng = random.Random(seed)
    if data and rng.random() < 0.3:
        at = rng.randrange(len(data))
        return data[:at] + rng.randbytes(1) + data[at + 1 :]
    prefix = b"" if data.startswith(b"{") else data[:4]
    lines = [rng.choice(data[len(prefix) :].split(b"\n"))]
    for _ in range(2):
        line = bytearray(lines[-1])
        for _ in range(rng.randint(1, 3)):
            at, digits = rng.randint(0, len(line)), str(rng.getrandbits(rng.choice([4, 30, 64])))
            inserted = rng.choice(["", digits, rng.choice('",.-:; e0'), rng.choice(WORDS)])
            line[at : at + rng.choice([0, 0, 1, 3])] = inserted.encode()
        lines.append(bytes(line))
    return (prefix + b"\n".join(lines[1:]))[:most]


def main(name, folder, seconds=60):
    folder = Path(folder)
    # numba's cache does not know whether a kernel was compiled with bounds checks.
    os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(folder / "kernels"))
    import atheris

    # Compiled code reports no coverage, so the search is led by the references that it is compared with.
    with atheris.instrument_imports(include=["scanner_checks"]):
        import scanner_checks
    from tickratio.replay.messages import rules

    for function in vars(rules).values():
        if getattr(function, "__module__", None) == rules.__name__ and hasattr(function, "__code__"):
            atheris.instrument_func(function)

    check, corpus = getattr(scanner_checks, f"check_{name}"), folder / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(scanner_checks.SEEDS[check]):
        check(seed)  # compiles, before the clock starts
        (corpus / f"seed-{number}").write_bytes(seed)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in WORDS)
    (folder / "words").write_text("".join(f'"{word}"\n' for word in escaped))
    options = {
        "max_total_time": seconds,
        "max_len": scanner_checks.LONGEST,
        "timeout": 10,
        "dict": folder / "words",
        "artifact_prefix": f"{folder / name}-",
    }
    arguments = [sys.argv[0], str(corpus), *(f"-{key}={value}" for key, value in options.items())]
    atheris.Setup(arguments, check, custom_mutator=mutated)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
