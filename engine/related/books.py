"""What a book knows of its related books: their best quotes, and which of them can be believed.

Venues' clocks differ by more than a desk's latency, so a related quote counts from when it was received.
"""

from typing import Any

from tickratio.engine.compiled import helper
from tickratio.engine.covariates.related import CONSOLIDATED, left_after
from tickratio.engine.groups import MOST_BOOKS
from tickratio.engine.guards.gaps import TICKS, longest_silence
from tickratio.engine.guards.price_jumps import mid_move
from tickratio.engine.guards.prices import is_off_market
from tickratio.engine.market import SECOND
from tickratio.engine.records import record
from tickratio.engine.related.states import APART, CROSSED, FAR, IN_USE, ONE_SIDED, OUT_OF_STEP, STALE
from tickratio.engine.ticks import ASK, BID

# A book is stale after so long a silence and so many changes of the own best quotes; or after a longer one.
STALE_AFTER, STALE_CHANGES, ALWAYS_STALE_AFTER = 10 * SECOND, 30, 120 * SECOND
LONGEST_CROSS = 2 * SECOND  # between two venues that both trade, a cross is taken within milliseconds
MOST_OUT_OF_STEP = SECOND  # between the order of arrival and the receive times
DOUBTED_FOR = 300 * SECOND  # after a fault that single quotes do not show
OFFSET_MEMORY = 60 * SECOND
LONGEST_TRANSIT = SECOND // 4  # of a tick from its exchange to the receiver

QUOTE_FIELDS = {"bid": "i8", "ask": "i8", "bid_size": "f8", "ask_size": "f8"}
RELATED_BOOK = record(
    key="i8",  # see groups.book_key
    **QUOTE_FIELDS,
    received="i8",  # when they last changed
    offset="i8",  # of the receiver's clock from this venue's
    unanswered="i8",  # forecasts of the own book since
    crossed_at="i8",  # since when it has crossed the own book, or 0
    doubted_until="i8",
    doubt="i1",  # its state until then
    state="i1",
)
RELATED_BOOKS = record(
    count="i8",
    books=(RELATED_BOOK, MOST_BOOKS - 1),
    consolidated=CONSOLIDATED,
    changes="i8",  # of that, in this session
    following=CONSOLIDATED,  # room to work out the next
    # The own book's least recent lag of receipt. A tick that was held up must not make others seem early.
    least_offset="i8",
    least_offset_at="i8",
)


@helper
def take_related(related: Any, tracker: Any, tick: Any, is_forecasting: bool) -> bool:
    """Take in a related book's best quotes, and return whether the consolidated ones have changed."""
    book = _book_of(related, tick.trade_id)
    if not _take_quotes(book, tick) or not is_forecasting:
        return False
    _note_offset(related, tracker)
    time = max(_on_own_clock(book.received, related.least_offset), tracker.clock, related.consolidated.time)
    silence = min(longest_silence(tracker.silences[TICKS]), ALWAYS_STALE_AFTER)
    if time >= tracker.hours_until or time - tracker.clock > silence:
        return False  # the own book has closed, or its feed has stopped
    if book.received < tracker.received - MOST_OUT_OF_STEP:
        _doubt(book, OUT_OF_STEP, tracker.received)
    if book.state == OUT_OF_STEP:  # its time must not judge the other books
        return False
    now = max(tracker.received, book.received)
    if not _consolidate(related, tracker, time, counts_move=_judge_all(related, tracker.book.top, now)):
        return False
    tracker.related_received = max(tracker.related_received, book.received)  # even if it has dropped out
    return True


@helper
def review_related(related: Any, tracker: Any) -> None:
    """Judge the related books anew, before a forecast that the book's own tick has brought."""
    _note_offset(related, tracker)
    for book in related.books[: related.count]:
        book.unanswered += 1
        if book.received > tracker.received + MOST_OUT_OF_STEP:
            _doubt(book, OUT_OF_STEP, tracker.received)
    _judge_all(related, tracker.book.top, tracker.received)
    _consolidate(related, tracker, max(tracker.clock, related.consolidated.time), counts_move=False)


@helper
def _book_of(related: Any, key: int) -> Any:
    """A new book takes a free place, or else that of the one that has been silent longest."""
    oldest = 0
    for at in range(related.count):
        if related.books[at].key == key:
            return related.books[at]
        if related.books[at].received < related.books[oldest].received:
            oldest = at
    if related.count < len(related.books):
        oldest = related.count
        related.count += 1
    book = related.books[oldest]
    book.key = key
    book.bid = book.ask = book.offset = book.crossed_at = book.doubted_until = 0
    book.bid_size = book.ask_size = 0.0
    book.state = ONE_SIDED
    return book


@helper
def _take_quotes(book: Any, tick: Any) -> bool:
    """Return whether they have changed. A tick with a side leaves the other as it is."""
    before = book.bid, book.ask, book.bid_size, book.ask_size
    if tick.side != ASK:
        book.bid = tick.prices[BID, 0] if tick.depth[BID] else 0
        book.bid_size = tick.sizes[BID, 0] if tick.depth[BID] else 0.0
    if tick.side != BID:
        book.ask = tick.prices[ASK, 0] if tick.depth[ASK] else 0
        book.ask_size = tick.sizes[ASK, 0] if tick.depth[ASK] else 0.0
    if before == (book.bid, book.ask, book.bid_size, book.ask_size):
        return False
    if tick.received:
        book.offset = tick.received - tick.time
    book.received = tick.time + book.offset
    book.unanswered = 0
    return True


@helper
def _note_offset(related: Any, tracker: Any) -> None:
    if tracker.offset <= related.least_offset or tracker.clock - related.least_offset_at > OFFSET_MEMORY:
        related.least_offset = tracker.offset
        related.least_offset_at = tracker.clock


@helper
def _on_own_clock(received: int, offset: int) -> int:
    """Return the first time on the own exchange's clock that a related quote may be known at.

    Another venue may answer an order here before this venue's own report of it arrives. So the part of the
    offset that may be time in transit is not taken off: only what must be a difference between the clocks.
    """
    return received - (offset if offset < 0 else max(offset - LONGEST_TRANSIT, 0))


@helper
def _doubt(book: Any, state: int, now: int) -> None:
    book.doubt = state
    book.doubted_until = now + DOUBTED_FOR


@helper
def _judge_all(related: Any, top: Any, now: int) -> bool:
    """Set each book's state, and return whether the same ones are in use as before."""
    are_same = True
    for book in related.books[: related.count]:
        was_in_use = book.state == IN_USE
        book.state = _judge(book, top, now)
        are_same &= was_in_use == (book.state == IN_USE)
    return are_same


@helper
def _judge(book: Any, top: Any, now: int) -> int:
    crossed_at, book.crossed_at = book.crossed_at or now, 0
    silence = now - book.received
    if not (book.bid_size > 0 and book.ask_size > 0):
        return ONE_SIDED
    if book.bid >= book.ask:
        return CROSSED
    if now < book.doubted_until and book.doubt == OUT_OF_STEP:
        return OUT_OF_STEP
    if silence > ALWAYS_STALE_AFTER or (silence > STALE_AFTER and book.unanswered > STALE_CHANGES):
        return STALE
    is_bid_far, is_ask_far = is_off_market(top, book.bid), is_off_market(top, book.ask)
    if book.bid > top.ask or book.ask < top.bid:
        book.crossed_at = crossed_at
        if is_bid_far and is_ask_far:
            _doubt(book, FAR, now)
        elif now - crossed_at > LONGEST_CROSS:
            _doubt(book, APART, now)
    if now < book.doubted_until:
        return book.doubt
    return ONE_SIDED if is_bid_far or is_ask_far else IN_USE


@helper
def _consolidate(related: Any, tracker: Any, time: int, counts_move: bool) -> bool:
    """Return whether the best quotes of the books in use have changed. A book that joins is no move."""
    old, new = related.consolidated, related.following
    new.bid = new.ask = 0
    new.bid_size = new.ask_size = 0.0
    for book in related.books[: related.count]:
        if book.state != IN_USE:
            continue
        tracker.related_received = max(tracker.related_received, book.received)
        if not new.bid_size or book.bid > new.bid:
            new.bid, new.bid_size = book.bid, 0.0
        if not new.ask_size or book.ask < new.ask:
            new.ask, new.ask_size = book.ask, 0.0
        new.bid_size += book.bid_size * (book.bid == new.bid)
        new.ask_size += book.ask_size * (book.ask == new.ask)
    if (new.bid, new.ask, new.bid_size, new.ask_size) == (old.bid, old.ask, old.bid_size, old.ask_size):
        return False
    move = mid_move(old, new) if counts_move and old.bid_size > 0 else 0.0
    for scale in range(len(old.returns)):
        left = left_after(time - old.time, scale)
        new.returns[scale] = old.returns[scale] * left + move
        new.volatility[scale] = old.volatility[scale] * left + abs(move)
    new.time = time
    related.consolidated = new
    related.changes += 1
    return True
