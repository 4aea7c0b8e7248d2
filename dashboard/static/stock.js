// The page of one stock.
"use strict";

const TREND_BLOCKS = 5;

const meter = (share) => el("td.meter", el("span", { style: `--share: ${share}` }));
const quantity = (value) => value.toLocaleString("en-US", { maximumFractionDigits: 9 });
const price = (value) => value.toLocaleString("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 9 });
const bars = (rows) => el("table.compact", el("tbody", rows));

const lacking = (what, state) => note(isUnderWay(state) ? `Waiting for ${what}.` : `The run ended without ${what}.`);

function forecastCard({ forecast, fit, timezone, not_forecasting }, model, state) {
  const title = state === "running" && !not_forecasting ? "Next order" : "Last forecast";
  const probabilities = forecast?.probabilities?.[model];
  if (!probabilities) return card(title, lacking("a forecast from a fit", state));
  const rows = [3, 2, 0, 1].map((kind) =>
    el(`tr.${kind === likeliest(probabilities) ? "likeliest" : ""}`, el("td.text", CLASSES[kind]), meter(probabilities[kind]), el("td", percent(probabilities[kind]))));
  return card(title, bars(rows), note(`Issued ${exchangeTime(forecast.time_ns, timezone)}`), note(`Fit ${fit.id}`));
}

function quotesCard({ forecast, current, cumulative_matched_share }, span, state) {
  if (!forecast) return card("Best quotes", lacking("a bid and an ask within the hours", state));
  const total = forecast.bid_size + forecast.ask_size;
  const rows = ["ask", "bid"].map((side) =>
    el("tr", el("td.text", side), el("th", price(forecast[side])), meter(forecast[`${side}_size`] / total), el("td", quantity(forecast[`${side}_size`]))));
  return card("Best quotes", bars(rows), el("p"), facts([
    ["Imbalance", decimal((forecast.bid_size - forecast.ask_size) / total, 2)],
    ["Trades matched", percent(span === "cumulative" ? cumulative_matched_share : current.matched_share)],
  ]), note(`${current.hours} ${current.timezone}`, current.signing && `, signed by ${current.signing}`));
}

function relatedCard({ current }) {
  if (!current.related) return el("div");
  const rows = current.related.map(({ symbol, state, share_in_use }) =>
    el("tr", el("td.text", state === "missing" ? symbol : stockLink(symbol)), el(`td.text.${state === "in use" ? "up" : "down"}`, state), el("td", percent(share_in_use, 0))));
  return card("Related books", table("table.compact.related", ["book", el("th.text", "latest state"), "in use this session"], rows),
    note("While none is in use, the forecasts are those of this book alone."));
}

function intensitiesCard({ forecast }, state) {
  const intensities = Object.entries(forecast?.intensities ?? {});
  const greatest = Math.max(...intensities.map(([, value]) => value));
  const rows = intensities.map(([name, value]) => el("tr", el("td.text", el("small", `${name} `), STREAMS[name]), meter(value / greatest), el("td", significant(value))));
  return card(["Hawkes intensities ", el("small", "orders a second")], rows.length ? bars(rows) : lacking("a fit", state));
}

function ordersCard({ latest_orders, timezone }, model) {
  const rows = latest_orders.slice(-12).reverse().map((order) => {
    const probabilities = order.probabilities?.[model];
    const guess = probabilities && likeliest(probabilities);
    const [kind, verdict] = guess === order.class ? ["up", "✓ both"] : guess >> 1 === order.class >> 1 ? ["", "~ side only"] : ["down", "✗ wrong side"];
    return el("tr", el("td.text", exchangeTime(order.time_ns, timezone).slice(11)), el("td.text", CLASSES[order.class]), el("td", quantity(order.size)),
      el("td.text", probabilities ? [CLASSES[guess], el("small", ` ${percent(probabilities[guess], 0)}`)] : NONE),
      el(`td.text.${probabilities ? kind : ""}`, probabilities ? verdict : ""));
  });
  return card("Latest orders", table("table.compact.orders", ["time", el("th.text", "came"), "size", el("th.text", "predicted"), el("th.text", "right?")], rows));
}

function trendCard(stock, choice, choose, state) {
  return el("section.card",
    el("div.controls", el("h2", "Accuracy over time ", el("small", "at the order")), chooser("Measure", MEASURES, choice.measure, (measure) => choose({ measure }))),
    stock.trend.time_ns.length ? chartBox("trend", "Accuracy over time, with refits marked") : lacking("100 predicted orders", state),
    note(`Each point covers the last ${100 * TREND_BLOCKS} orders. A vertical line marks where a new fit came into use.`));
}

function stockPage({ stock, run, state, health }, choice, choose) {
  const scores = stock.scores[choice.span];
  return [
    el("p.lede", el("a", { href: "./" }, "← All stocks")),
    scoreControls(stock.symbol, run, choice, choose),
    verdict(stock.best_model[choice.span]),
    el("div.grid.three", forecastCard(stock, choice.model, state), quotesCard(stock, choice.span, state), intensitiesCard(stock, state)),
    relatedCard(stock),
    withinCard(stock, "Latest forecast within a horizon"),
    headlines(scores, choice, run, stock.measured_delay),
    horizonsCard("horizons", stock.horizon_scores, choice, choose),
    el("div.grid", trendCard(stock, choice, choose, state), ordersCard(stock, choice.model)),
    el("div.grid", latencyCard(health.last_latency_ms, spanNote(choice.span)), sessionsCard(stock.history, choice)),
    calibrationCards(spanNote(choice.span)),
    confusionCards(scores[choice.model], choice.model),
    coefficientsCard(stock.history, choice, choose),
    modelsCard(scores, choice.span),
  ];
}

function drawStockCharts({ stock, run, health }, choice) {
  plotTrend("trend", stock, run.models, choice.measure, TREND_BLOCKS);
  drawCalibrations(stock.scores[fullSpan(choice.span)]);
  plotLatency("latency", stock.scores[fullSpan(choice.span)], run.latency_ms, health.last_latency_ms);
  drawHorizons("horizons", stock.horizon_scores, choice);
  drawHistory(stock.history, choice);
}
