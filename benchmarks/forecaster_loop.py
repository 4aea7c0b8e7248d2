"""python benchmarks/forecaster_loop.py FIT CALLS prints the microseconds of a tick, under any release."""

import pickle
import sys
import time
from pathlib import Path

import tickratio


def microseconds(fit: str, calls: list[tuple[bool, tuple]]) -> float:
    forecaster = tickratio.Forecaster(tickratio.load_fit(fit), "marked-extended")
    quote, trade, given, began = forecaster.quote, forecaster.trade, 0, time.thread_time()
    for is_trade, arguments in calls:
        given += (trade if is_trade else quote)(*arguments) is not None
    if given < 0.99 * len(calls):
        raise SystemExit("most ticks gave no forecast")
    return 1e6 * (time.thread_time() - began) / len(calls)


if __name__ == "__main__":
    calls = pickle.loads(Path(sys.argv[2]).read_bytes())
    print(min(microseconds(sys.argv[1], calls) for _ in range(9)))
