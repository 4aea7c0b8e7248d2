"""The estimators beside their peers, in one run and on one thread.

Each job checks its answers before it reports a time. Times are processor seconds, the best of a few runs,
after compilation. Real streams come from the folder in TICKRATIO_DATA, and are left out without it.
"""

import functools
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import Any

import hawkesbook
import intensify
import numpy as np
import pyarrow.parquet
from datasets import DATA, simulated
from measuring import Row, require
from statsmodels.discrete.discrete_model import Logit
from threadpoolctl import threadpool_limits

from tickratio import Forecaster
from tickratio.engine.core.fits import GivenFits
from tickratio.engine.core.offline import settled
from tickratio.engine.covariates.book_memory import BOOK_FEATURES
from tickratio.engine.covariates.scales import Scales
from tickratio.engine.estimators.hawkes import fit_hawkes
from tickratio.engine.estimators.hawkes_multivariate import fit_multivariate_hawkes
from tickratio.engine.estimators.selection import select_covariates
from tickratio.engine.horizons.fitting import fit_horizons
from tickratio.engine.horizons.instants import SessionTicks
from tickratio.engine.horizons.model import packed_scales
from tickratio.engine.horizons.sample import sample_of
from tickratio.engine.market import MILLISECOND, SECOND
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.fitting import fit_sessions
from tickratio.engine.models.sample import SessionData
from tickratio.engine.records import joined
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import PRICE_SCALE, Ticks
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.discover import find_streams
from tickratio.replay.venues import market_of

# The LOBSTER samples' fitted window: 09:30 to 12:45 in New York, in June.
OPEN_UTC, MORNING = 13.5 * 3600, 3.25 * 3600
# The classes, numbered 2 * buy + aggressive, that Z4 to Z9 count.
STREAMS = ([1], [0], [3], [2], [0, 1], [2, 3])
# Log-likelihoods this close are the same answer.
AGREEMENT = 1e-3


def timed(job: Callable[[], Any], runs: int = 5) -> tuple[float, Any]:
    best = np.inf
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(runs):
            began = time.process_time()
            answer = job()
            best = min(best, time.process_time() - began)
    return best, answer


def simulated_stream(events: int) -> tuple[np.ndarray, float]:
    """Times and the window's length, for mu = 0.5, alpha = 50 and beta = 100: about a liquid stock's."""
    random = np.random.default_rng(events)
    horizon = 1.2 * events
    generations = [random.uniform(0, horizon, random.poisson(0.5 * horizon))]
    while len(parents := generations[-1]):
        origins = np.repeat(parents, random.poisson(0.5, len(parents)))
        generations.append(origins + random.exponential(0.01, len(origins)))
    times = np.unique(np.concatenate(generations))
    return times[:events], float(times[events])


@functools.cache
def real_mornings() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each LOBSTER stock, its orders' seconds since the open and their classes."""
    if not (DATA / "lobster").is_dir():
        print(f"No market data in {DATA}: the real streams are left out.", file=sys.stderr)
        return {}
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "orders.parquet"
        command = [Path(sys.executable).with_name("tickratio"), "orders", DATA / "lobster", "--out", out]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        orders = pyarrow.parquet.read_table(out).to_pandas()
    orders["seconds"] = (orders.time - orders.time.dt.normalize()) / np.timedelta64(1, "s") - OPEN_UTC
    orders["kind"] = 2 * (orders.side == "buy") + orders.aggressive
    stocks = orders[orders.seconds.between(0, MORNING)].groupby("symbol", observed=True)
    return {symbol: (stock.seconds.to_numpy(), stock.kind.to_numpy()) for symbol, stock in stocks}


def _intensify_fit(times: np.ndarray, length: float) -> np.ndarray:
    process = intensify.UnivariateHawkes(len(times) / length / 2, intensify.ExponentialKernel(0.5, 10.0))
    found = intensify.MLEInference().fit(process, times, length).params
    # Its alpha is the branching ratio.
    return np.array([found["mu"], found["kernel"].alpha * found["kernel"].beta, found["kernel"].beta])


def _hawkesbook_fit(times: np.ndarray, length: float) -> np.ndarray:
    return hawkesbook.exp_mle_with_grad(times, length, np.array([len(times) / length / 2, 5.0, 10.0]))


def _hawkes_row(job: str, streams: list[tuple[np.ndarray, float]]) -> Row:
    """All the fits are scored by one likelihood, hawkesbook's."""

    def scores(fits: list[np.ndarray]) -> np.ndarray:
        pairs = zip(streams, fits, strict=True)
        return np.array([hawkesbook.exp_log_likelihood(*stream, fit) for stream, fit in pairs])

    our_seconds, fits = timed(lambda: [fit_hawkes(times, 0.0, length) for times, length in streams])
    ours = scores([np.array([fit.mu, fit.alpha, fit.beta]) for fit in fits])
    require(np.abs(ours - [fit.log_likelihood for fit in fits]).max() < AGREEMENT, f"{job} is misreported")
    rows = []
    for peer, fit in (("intensify", _intensify_fit), ("hawkesbook", _hawkesbook_fit)):
        seconds, answers = timed(lambda fit=fit: [fit(*stream) for stream in streams], runs=3)
        lead = ours - scores(answers)
        require(lead.min() > -AGREEMENT, f"{peer} is higher by {-lead.min():.3f} on {job}")
        note = f"the faster peer; our log-likelihood is higher by {max(lead.sum(), 0):.2f}"
        rows.append(Row(job, peer, our_seconds, seconds, note, 1 / 2))
    return min(rows, key=lambda row: row.theirs)


def hawkes_rows() -> list[Row]:
    rows = [_hawkes_row(f"Hawkes fit, {n:,} events", [simulated_stream(n)]) for n in (20_000, 200_000)]
    real = [
        (np.unique(times[np.isin(classes, members)]), MORNING)
        for times, classes in real_mornings().values()
        for members in STREAMS
    ]
    return [*rows, _hawkes_row(f"Hawkes fits, {len(real)} real streams", real)] if real else rows


def multivariate_rows() -> list[Row]:
    """The peer gets a tolerance of 1e-12 and 10,000 steps. If it ends lower, its time is a lower bound."""
    mornings = real_mornings()
    if mornings:
        name, length = min(mornings), MORNING
        times, classes = mornings[name]
    else:
        name, (times, length) = "simulated", simulated_stream(8000)
        classes = np.random.default_rng(0).integers(4, size=len(times))
    streams = [np.unique(times[classes == k]) for k in range(4)]

    def peer_fit() -> Any:
        kernels = [[intensify.ExponentialKernel(0.1, 10.0) for _ in range(4)] for _ in range(4)]
        process = intensify.MultivariateHawkes(4, len(times) / length / 8, kernels)
        return intensify.MLEInference(tol=1e-12, max_iter=10_000).fit(
            process, streams, length, fit_decay=True
        )

    our_seconds, ours = timed(lambda: fit_multivariate_hawkes(streams, 0.0, length))
    peer_seconds, theirs = timed(peer_fit, runs=1)

    # The peer's likelihood vouches for ours. It refuses an alpha of exactly 0.
    shares = np.maximum(ours.alpha / ours.beta, 1e-300)
    kernels = [list(map(intensify.ExponentialKernel, *row)) for row in zip(shares, ours.beta, strict=True)]
    confirmed = intensify.MultivariateHawkes(4, ours.mu, kernels).log_likelihood(streams, length)
    require(abs(confirmed - ours.log_likelihood) < AGREEMENT, "the 4-D log-likelihood is misreported")
    lead = ours.log_likelihood - theirs.log_likelihood
    require(lead > -AGREEMENT, f"intensify is higher by {-lead:.3f} on the 4-D fit")
    note = (
        "same log-likelihood" if lead < 0.5 else f"a lower bound: the peer stopped {lead:.1f} short of ours"
    )
    return [
        Row(
            f"4-D Hawkes fit, {name}, {len(times):,} events",
            "intensify",
            our_seconds,
            peer_seconds,
            note,
            1 / 30,
        )
    ]


def selection_rows() -> list[Row]:
    """Nine correlated covariates: some strong, some idle, and some near the threshold of selection."""
    random = np.random.default_rng(0)
    count = 20_000
    x = np.column_stack([np.ones(count), random.normal(size=(count, 9)) + random.normal(size=(count, 1))])
    theta = np.array([0.1, 0.8, 0.03, 0.0, -0.3, 0.0, 0.3, 0.02, -0.5, 0.5])
    classes = (x @ theta > random.logistic(size=count)).astype(int)
    sets = [chosen for size in range(1, 10) for chosen in combinations(range(1, 10), size)]

    peer_seconds, qaics = timed(
        lambda: {chosen: Logit(classes, x[:, [0, *chosen]]).fit(disp=False).aic for chosen in sets}, runs=1
    )
    our_seconds, selection = timed(lambda: select_covariates(x, classes))
    table_seconds, full = timed(lambda: select_covariates(x, classes, exhaustive=True), runs=2)
    require(selection.best == full.best == min(qaics, key=qaics.__getitem__), "QAIC picks another winner")
    require(max(abs(full.table[chosen] - qaics[chosen]) for chosen in sets) < 1e-5, "the QAICs differ")
    note = f"same winner, from {selection.fits} fits; all 511 QAICs take {table_seconds:.2f} s"
    return [Row("QAIC over 511 sets, 20,000 orders", "statsmodels", our_seconds, peer_seconds, note, 1 / 15)]


def model_rows() -> list[Row]:
    """`marked-boosted` beside `marked-extended`, to fit and for each tick; and a horizon's fit."""
    with tempfile.TemporaryDirectory() as folder:
        files, symbols = DATA / "lobster", ("AAPL",)
        if not files.is_dir():
            files, symbols = simulated(Path(folder), stocks=1, days=1, orders=18_000), ()
        ticks = Ticks.join(list(find_streams([files], ReadOptions(symbols=symbols)).streams[0].read()))
    market = market_of(ticks.symbol)
    batches = list(settled(ticks.symbol, market, [ticks], Settings(horizons=(SECOND,))))
    progress, no_book = batches[-1].progress, np.zeros(1, BOOK_FEATURES)
    orders, views, guesses = (
        joined([getattr(batch, name) for batch in batches])
        for name in ("orders", "books", "provisional_orders")
    )
    standing = joined([joined([b.forecast_books, no_book])[b.met["forecasts"][:, 0]] for b in batches])
    day = SessionData(progress.session.name, progress.window, orders, views, standing, guesses)
    quotes = list(zip(views["time"].tolist(), *_quotes_of(views), strict=True))[:5000]

    def costs(model: str) -> tuple[float, float, float]:
        settings = Settings((model,))
        fitting, document = timed(lambda: fit_sessions(ticks.symbol, [day], settings, "session"), runs=2)
        fit = Fit(
            document | {"end_ns": 0, "serves_from_ns": 0}, settings.models
        )  # to time it on the same day
        fresh = (forecaster := Forecaster(fit)).save()

        def one_by_one() -> list[Any]:
            forecaster.restore(fresh)
            return [forecaster.quote(*quote) for quote in quotes]

        def in_bulk() -> list[Any]:
            return list(settled(ticks.symbol, market, [ticks], Settings(fit.names), GivenFits([fit])))

        (single, forecasts), (bulk, made) = timed(one_by_one, runs=3), timed(in_bulk, runs=2)
        require(len(set(forecasts)) > len(quotes) / 2, f"{model} gave few forecasts")
        require(all(each.met["fit"].all() for each in made), f"{model} left out orders")
        return fitting, 1e6 * single / len(quotes), 1e6 * bulk / len(ticks)

    jobs = (
        (f"to fit {len(orders):,} orders", "both sets of coefficients, and the Hawkes fits", "s"),
        ("a quote in `Forecaster`", "each one changes the best quotes", "µs"),
        ("a tick in `replay`", "the whole core, without reading or writing", "µs"),
    )
    rows = [
        Row(f"`marked-boosted`, {job}", "`marked-extended`", ours, theirs, note, unit=unit)
        for (job, note, unit), ours, theirs in zip(
            jobs, costs("marked-boosted"), costs("marked-extended"), strict=True
        )
    ]
    rows[1] = rows[1]._replace(limit=20 / rows[1].theirs, note=f"{rows[1].note}; the target is 20 µs")
    return [*rows, _horizon_row(joined([batch.tops for batch in batches]), day, guesses)]


def _horizon_row(tops: np.ndarray, day: SessionData, provisional: np.ndarray) -> Row:
    """The peer is handed the covariates and outcomes, which our time includes."""
    import lightgbm

    sessions = [SessionTicks(lambda: [tops], provisional, day.orders, np.array([day.window]))]
    scales = Scales.from_json(fit_sessions("", [day], Settings(), "session"))
    ours, fitted = timed(lambda: fit_horizons(sessions, scales, [SECOND], 10 * MILLISECOND), runs=3)
    sample = sample_of(sessions, packed_scales(scales, fitted.document["usual"]), 10 * MILLISECOND, [SECOND])
    outcomes = sample.outcomes[SECOND]
    x, any_buy = sample.x[outcomes["scored"]], outcomes[outcomes["scored"]]["any_buy"]
    settings = {"objective": "binary", "num_threads": 1, "verbose": -1}
    theirs, _ = timed(lambda: lightgbm.train(settings, lightgbm.Dataset(x, any_buy)), runs=2)
    note = f"seven fields and the timing thresholds; {len(x):,} instants"
    return Row("a horizon, to fit a session", "LightGBM, one target", ours, theirs, note, 1)


def _quotes_of(views: np.ndarray) -> list[list[float]]:
    columns = views["bid"] / PRICE_SCALE, views["bid_size"], views["ask"] / PRICE_SCALE, views["ask_size"]
    return [column.tolist() for column in columns]


def fitting_rows() -> list[Row]:
    return [*hawkes_rows(), *multivariate_rows(), *selection_rows()]
