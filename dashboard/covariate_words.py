"""The built-in covariates in words, for legends and tables."""

import re

_WORDS = {
    "Z0": "constant",
    "Z1": "queue imbalance",
    "Z2": "last order's sign",
    "Z3": "signed spread",
    "Z4": "rate of aggressive sells",
    "Z5": "rate of passive sells",
    "Z6": "rate of aggressive buys",
    "Z7": "rate of passive buys",
    "Z8": "rate of all sells",
    "Z9": "rate of all buys",
    "log_spread": "log spread",
    "wide_spread": "spread is above its median",
    "last_aggressive": "last order was aggressive",
    "last_log_size": "last order's log size",
    "last_log_age": "last order's log age",
    "last_same_price": "quote last hit has not moved",
    "last_price_improved": "quote last hit has improved",
    "last_near_move": "move of the quote last hit",
    "last_far_move": "move of the quote not last hit",
    "last_clearing_odds": "odds of emptying the queue last hit",
    "last_odd_size": "last order was not in whole lots",
    "last_repeated_size": "last two orders had one size",
    "last_repeated_side": "last two orders had one side",
    "second_last_aggressive": "second last order was aggressive",
    "second_last_sign": "second last order's sign",
    "third_last_sign": "third last order's sign",
    "hidden_in_burst": "hidden trade in the last 20 ms",
    "hidden_lately": "hidden trade in the last second",
    "related_in_use": "a related book is in use",
    "related_gap": "gap to the related mid price",
    "related_weighted_gap": "gap to the related size-weighted mid price",
    "related_imbalance": "related queue imbalance",
    "related_imbalance_if_level": "related queue imbalance at the same prices",
    **{
        f"{side}_{name}": words.format(side)
        for side in ("bid", "ask")
        for name, words in {
            "clearing_odds": "odds of emptying the {} queue",
            "log_queue": "log size of the {} queue",
            "at_most_a_lot": "{} queue is at most a lot",
            "odd_lot": "{} queue is under a lot",
            "log_age": "log age of the best {}",
            "log_gap": "log gap behind the best {}",
            "log_second_queue": "log size of the second {}",
            "log_depth": "log depth behind the best {}",
            "better_here": "{} is better than the related one",
            "better_there": "{} is worse than the related one",
            "crosses_there": "{} crosses the related book",
        }.items()
    },
}
_FAMILIES = {
    r"(buy|sell)_(passive|aggressive)_(\d+)(m?s)": r"\2 \1s over \3 \4",
    r"(bid|ask)_([a-z]+)_(\d+)(m?s)": r"\1 \2 over \3 \4",
    r"mid_return_(\d+)(m?s)": r"mid price's move over \1 \2",
    r"related_(return|volatility)_(\d+)(m?s)": r"related \1 over \2 \3",
}
_FACTORS = {r"signed_()(.+)": "sign", r"()(.+)_by_age": "log age", r"(last_)burst_(.+)": "its recency"}


def in_words(name: str) -> str | None:
    """None for a plugin's covariate."""
    if name in _WORDS:
        return _WORDS[name]
    for pattern, words in _FAMILIES.items():
        if found := re.fullmatch(pattern, name):
            return found.expand(words)
    for pattern, factor in _FACTORS.items():
        if (found := re.fullmatch(pattern, name)) and (base := in_words(found[1] + found[2])):
            return f"{base} \N{MULTIPLICATION SIGN} {factor}"
    return None
