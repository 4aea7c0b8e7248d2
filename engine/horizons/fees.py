"""What a venue charges for taking liquidity, and for making it. A rebate is a negative fee."""

import re
from typing import Any, NamedTuple

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import PRICE_SCALE


class Fee(NamedTuple):
    per_share: float = 0.0  # in currency
    bp: float = 0.0  # of the trade's price

    def on(self, price: Any) -> Any:
        """Return the fee for one share at each price. Both are in integer price units."""
        return self.per_share * PRICE_SCALE + self.bp * abs(price) / 10_000


class Fees(NamedTuple):
    taker: Fee = Fee()
    maker: Fee = Fee()

    def passive_gain_bp(self, price: float) -> float:
        """Return how much less in fees a passive fill costs at this price, which is in currency."""
        units = price * PRICE_SCALE
        return 10_000 * (self.taker.on(units) - self.maker.on(units)) / units

    def in_prices_times(self, factor: int) -> "Fees":
        """Return these fees for prices that were read with --multiply-prices."""
        return Fees(*(Fee(fee.per_share * factor, fee.bp) for fee in self))


def fee_of(option: str, text: str | None) -> Fee:
    """Read a fee such as 0.003, -0.002 or 0.3bp. One that is not given is 0."""
    if text is None:
        return Fee()
    parts = re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(bps?)?", text.strip().lower())
    if not parts or abs(amount := float(parts[1])) > 1e6:
        raise InputError(
            f"cannot read {option} {text!r}: write currency a share, such as 0.003, or basis points, "
            "such as 0.3bp. A rebate is negative"
        )
    return Fee(bp=amount) if parts[2] else Fee(per_share=amount)
