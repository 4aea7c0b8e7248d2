"""What input may be. Anything past these limits is refused."""

from tickratio.engine.market import SECOND
from tickratio.engine.ticks import PRICE_SCALE

MAX_LINE = 256 * 1024  # bytes in a line or a message
MAX_COLUMNS = 2_000
MAX_SYMBOL = 64  # bytes
MAX_STOCKS = 20_000  # in one file
MAX_ARCHIVE_NESTING = 3
MAX_MESSAGE_NESTING = 8
MAX_TIED_ROWS = 500_000  # of one stock with one time, which have to be in memory at once
MAX_PRICE = 4_000_000_000  # the sum of two prices still fits in an integer
HIGHEST_PRICE = MAX_PRICE * PRICE_SCALE
MAX_SIZE = 1e15
# Digits past the ninth decimal are rounded, as a float's noise. In a price below this they are ticks.
SMALL_PRICE = 0.01
TOO_FINE = "has more than the limit of nine decimals"

# Seconds, milliseconds and microseconds taken for nanoseconds all land in January 1970.
EARLIEST = 315_532_800 * SECOND  # 1980
LATEST = 4_102_444_800 * SECOND  # 2100


def check_symbol(symbol: object) -> str:
    if not isinstance(symbol, str) or not symbol.strip():
        raise ValueError("the symbol is missing or is not text")
    if not symbol.isprintable() or "\ufffd" in symbol:
        raise ValueError(f"the symbol {symbol[:MAX_SYMBOL]!r} is not printable UTF-8")
    if len(symbol.encode()) > MAX_SYMBOL:
        raise ValueError(f"the symbol is longer than {MAX_SYMBOL} bytes")
    return symbol
