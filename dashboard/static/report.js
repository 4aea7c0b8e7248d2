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
  const hasOwnWorth = data.stocks.length > 1 && stock.worth;
  renew(document.getElementById("one-stock"), [
    el("div.controls", el("h1", "One stock ", simulatedTag()),
      chooser("Stock", data.stocks.map(({ symbol }) => symbol), choice.symbol, (symbol) => choose({ symbol })),
      chooser("Model", fittedModels(data.models), choice.model, (model) => choose({ model })),
      chooser("Measure", MEASURES, choice.measure, (measure) => choose({ measure }))),
    el("div.grid", sessionsCard(history, choice), confusionCard(stock.scores[choice.model], choice.model)),
    el("div", hasOwnWorth && worthCard(stock.worth, "stock-worth")),
    coefficientsCard(history, choice, choose),
    history.hawkes ? hawkesCard(history) : card("Hawkes diagnostics", note("The stock has no fit.")),
  ]);
  drawHistory(history, choice);
  if (hasOwnWorth) plotWorth("stock-worth", stock.worth);
  if (history.hawkes) {
    plotQuantiles("quantiles", history.hawkes);
    plotBranching("branching", history);
  }
}

function draw() {
  plotLatency("latency", data.overall, data.measured_latency_ms);
  if (data.worth) {
    renew(document.getElementById("all-worth"), [worthCard(data.worth, "worth", simulatedTag())]);
    plotWorth("worth", data.worth);
  }
  plotByStock("by-stock-published", data.stocks, data.models, "global", (score) => score.as_published);
  plotCalibration("calibration", data.overall);
  for (const measure of MEASURES) plotByStock(`by-stock-${measure}`, data.stocks, data.models, measure);
  if (data.stocks.length) drawStock(data.stocks.find(({ symbol }) => symbol === choice.symbol));
}

setUpTheme(draw);
draw();
