// The page of one stock.
"use strict";

const TREND_BLOCKS = 5;

const meter = (share) => el("td.meter", el("span", { style: `--share: ${share}` }));
const quantity = (value) => value.toLocaleString("en-US", { maximumFractionDigits: 9 });
const price = (value) => value.toLocaleString("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 9 });
const bars = (rows) => el("table.compact", el("tbody", rows));

function forecastCard({ forecast, fit, timezone }, model, isLive) {
  const title = isLive ? "Next order" : "Last forecast";
  const probabilities = forecast?.probabilities?.[model];
  if (!probabilities) return card(title, note("Waiting for the stock's first fit."));
  const rows = [3, 2, 0, 1].map((kind) =>
    el(`tr.${kind === likeliest(probabilities) ? "likeliest" : ""}`, el("td.text", CLASSES[kind]), meter(probabilities[kind]), el("td", percent(probabilities[kind]))));
  return card(title, bars(rows), note(`Issued ${exchangeTime(forecast.time_ns, timezone)}`), note(`Fit ${fit.id}`));
}

function quotesCard({ forecast, current }) {
  if (!forecast) return card("Best quotes", note("Waiting for a bid and an ask within the hours."));
  const total = forecast.bid_size + forecast.ask_size;
  const rows = ["ask", "bid"].map((side) =>
    el("tr", el("td.text", side), el("th", price(forecast[side])), meter(forecast[`${side}_size`] / total), el("td", quantity(forecast[`${side}_size`]))));
  return card("Best quotes", bars(rows), el("p"), facts([
    ["Imbalance", decimal((forecast.bid_size - forecast.ask_size) / total, 2)],
    ["Trades matched", percent(current.matched_share)],
  ]), note(`${current.hours} ${current.timezone}`, current.signing && `, signed by ${current.signing}`));
}

function intensitiesCard({ forecast }) {
  const intensities = Object.entries(forecast?.intensities ?? {});
  const greatest = Math.max(...intensities.map(([, value]) => value));
  const rows = intensities.map(([name, value]) => el("tr", el("td.text", el("small", `${name} `), STREAMS[name]), meter(value / greatest), el("td", significant(value))));
  return card(["Hawkes intensities ", el("small", "orders a second")], rows.length ? bars(rows) : note("Waiting for the stock's first fit."));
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

function trendCard(stock, choice, choose) {
  return el("section.card",
    el("div.controls", el("h2", "Accuracy over time ", el("small", "at the order")), chooser("Measure", MEASURES, choice.measure, (measure) => choose({ measure }))),
    stock.trend.time_ns.length ? chartBox("trend", "Accuracy over time, with refits marked") : note("Waiting for 100 predicted orders."),
    note(`Each point covers the last ${100 * TREND_BLOCKS} orders. A vertical line marks a refit.`));
}

function stockPage({ stock, run, state, health }, choice, choose) {
  const scores = stock.scores[choice.span];
  return [
    el("p.lede", el("a", { href: "./" }, "← All stocks")),
    scoreControls(stock.symbol, run, choice, choose),
    el("div.grid.three", forecastCard(stock, choice.model, state === "running"), quotesCard(stock), intensitiesCard(stock)),
    headlines(scores, choice.model, run),
    earlierWarnings(stock.earlier_warnings, false),
    el("div.grid", trendCard(stock, choice, choose), ordersCard(stock, choice.model)),
    el("div.grid", latencyCard(choice.span, health), sessionsCard(stock.history, choice)),
    el("div", stock.worth && worthCard(stock.worth, "worth")),
    el("div.grid", confusionCard(scores[choice.model], choice.model),
      card(["Calibration", spanNote(choice.span)], chartBox("calibration", "Share right against the probability given"))),
    coefficientsCard(stock.history, choice, choose),
    modelsCard(scores, choice.span),
  ];
}

function drawStockCharts({ stock, run, health }, choice) {
  plotTrend("trend", stock, run.models, choice.measure, TREND_BLOCKS);
  plotCalibration("calibration", stock.scores[fullSpan(choice.span)]);
  plotLatency("latency", stock.scores[fullSpan(choice.span)], health.last_latency_ms);
  if (stock.worth) plotWorth("worth", stock.worth);
  drawHistory(stock.history, choice);
}
