// Draws the report's charts, and the part about the stock that the reader picks.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const choice = { symbol: data.stocks[0]?.symbol, model: data.models[0], measure: "global" };

const simulatedTag = () => data.simulated && el("span.tag.warning", "simulated");

function choose(change) {
  Object.assign(choice, change);
  draw();
}

function hawkesCard(history) {
  const rows = Object.entries(history.hawkes).map(([name, fit]) =>
    el("tr", el("th.text", `${name} `, el("small", STREAMS[name])),
      [count(fit.events), significant(fit.mu), significant(fit.alpha), significant(fit.beta), decimal(fit.alpha / fit.beta), decimal(fit.ks_statistic),
        fit.ks_p_value < 0.001 ? "< 0.001" : decimal(fit.ks_p_value), fit.converged ? "yes" : "no"].map((text) => el("td", text))));
  return card("Hawkes diagnostics",
    table("table", [`fit of ${history.fits.at(-1).label}`, "events", "μ", "α", "β", "α / β", "KS distance", "p-value", "converged"], rows),
    el("div.grid",
      el("div", el("h3", "Q-Q plot of the rescaled gaps"), chartBox("quantiles", "Q-Q plot")),
      el("div", el("h3", "Branching ratio by day"), chartBox("branching", "Branching ratios"))),
    note("By time rescaling, the gaps of a true model are exponential and lie on the line. The test uses the fitted events, so its p-value is too high."));
}

function drawStock(stock) {
  const { history } = stock;
  const hasOwnHorizons = data.stocks.length > 1 && chosenHorizon(data.horizons, choice);
  renew(document.getElementById("one-stock"), [
    el("div.controls", el("h1", "One stock ", simulatedTag()),
      chooser("Stock", data.stocks.map(({ symbol }) => symbol), choice.symbol, (symbol) => choose({ symbol })),
      chooser("Model", fittedModels(data.models), choice.model, (model) => choose({ model })),
      chooser("Measure", MEASURES, choice.measure, (measure) => choose({ measure }))),
    sessionsCard(history, choice),
    confusionCards(stock.scores[choice.model], choice.model),
    el("div", hasOwnHorizons && horizonsCard("stock-horizons", stock.horizon_scores, choice, choose)),
    withinCard(stock, "Last forecast within a horizon"),
    coefficientsCard(history, choice, choose),
    history.hawkes ? hawkesCard(history) : card("Hawkes diagnostics", note("The stock has no fit.")),
  ]);
  drawHistory(history, choice);
  drawHorizons("stock-horizons", stock.horizon_scores, choice);
  if (history.hawkes) {
    plotQuantiles("quantiles", history.hawkes);
    plotBranching("branching", history);
  }
}

function horizonsByStock(name) {
  const outcome = Object.keys(OUTCOMES).find((key) => OUTCOMES[key] === choice.outcome) ?? "any";
  const rows = data.stocks.filter((stock) => stock.horizon_scores[name]).map((stock) => [stock.symbol, stock.horizon_scores[name][outcome]]);
  return el("section.card", { id: "horizons-by-stock" },
    el("div.controls", el("h2", `Within ${horizonText(name)}, by stock `, simulatedTag()),
      chooser("Horizon", Object.keys(data.horizons), name, (horizon) => choose({ horizon })),
      chooser("Outcome", Object.values(OUTCOMES), OUTCOMES[outcome], (outcome) => choose({ outcome }))),
    horizonTable("table", "stock", rows));
}

function byStockCard() {
  const part = (id, title) => el("div", el("h3", title), chartBox(`by-stock-${id}`, `${title}, by stock`));
  return card(["By stock ", simulatedTag()], el(data.stocks.length > 6 ? "div" : "div.grid",
    part("published", "Global accuracy as published"), part("global", "Global accuracy at the order"),
    part("side", "Side accuracy at the order"), part("aggressiveness", "Aggressiveness accuracy at the order")));
}

function draw() {
  const horizon = chosenHorizon(data.horizons, choice);
  const each = Object.entries(data.horizons).map(([name, scores]) => [`horizons-${name}`, { [name]: scores }]);
  const tag = () => data.simulated && el("span", " ", simulatedTag());
  renew(document.getElementById("delay"), [el("div", delayNote(data.measured_delay, "cumulative", data.models[0]))]);
  renew(document.getElementById("all-stocks"), [
    ...(horizon ? each : [["horizons", {}]]).map(([id, one]) => horizonsCard(id, one, choice, choose, simulatedTag())),
    el("div", horizon && data.stocks.length > 1 && horizonsByStock(horizon)),
    latencyCard(data.measured_latency_ms, tag()),
    calibrationCards(tag()),
    byStockCard(),
  ]);
  for (const [id, one] of each) drawHorizons(id, one, choice);
  plotLatency("latency", data.overall, data.latency_ms, data.measured_latency_ms);
  drawCalibrations(data.overall);
  plotByStock("by-stock-published", data.stocks, data.models, "global", (score) => score.as_published);
  for (const measure of MEASURES) plotByStock(`by-stock-${measure}`, data.stocks, data.models, measure);
  if (data.stocks.length) drawStock(data.stocks.find(({ symbol }) => symbol === choice.symbol));
}

setUpTheme(draw);
draw();
