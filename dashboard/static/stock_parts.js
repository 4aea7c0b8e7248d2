// The cards about one stock that the dashboard and the report share. `choice` holds what the reader has picked.
"use strict";

const STREAMS = { Z4: "aggressive sells", Z5: "passive sells", Z6: "aggressive buys", Z7: "passive buys", Z8: "all sells", Z9: "all buys" };

const fittedModels = (models) => (models.length > 1 ? models.slice(0, -1) : models);

function confusionCard(score, model) {
  const rows = score.confusion.map((row, actual) => {
    const total = row.reduce((a, b) => a + b);
    const cells = row.map((orders, predicted) =>
      el(`td.${predicted === actual ? "hit" : ""}`, { style: `--share: ${orders / (total || 1)}` },
        total ? percent(orders / total, 0) : NONE, el("small", count(orders))));
    return el("tr", el("th.text", CLASSES[actual]), cells);
  });
  return card("Confusion matrix", table("table.confusion", ["predicted →", ...CLASSES], rows), note(`${model}, at the order. A row is the order that came, and adds up to 100%.`));
}

function chosenRatio(history, choice) {
  const ratios = history?.coefficients[choice.model] ?? {};
  const title = choice.ratio in ratios ? choice.ratio : Object.keys(ratios)[0];
  return { titles: Object.keys(ratios), title, ratio: ratios[title] };
}

function coefficientsCard(history, choice, choose) {
  const { titles, title, ratio } = chosenRatio(history, choice);
  if (!ratio) return card("Coefficients by day", note(`${choice.model} has no fitted ratio to show.`));
  const shown = Object.keys(ratio.series).length;
  return el("section.card",
    el("div.controls", el("h2", "Coefficients by day"), chooser("Ratio", titles, title, (value) => choose({ ratio: value }))),
    chartBox("coefficients", "Coefficients of each fit, with 95% intervals"),
    note(`${choice.model} at the order, with 95% intervals.`, shown < ratio.count && ` The ${shown} most significant of ${ratio.count} ridged covariates; the fits' files have all.`));
}

function sessionsCard(history, { measure, model }) {
  const chart = history?.sessions.length ? chartBox("sessions", "Accuracy in each session") : note("No predicted session has closed yet.");
  return card([`${measure[0].toUpperCase()}${measure.slice(1)} accuracy by session `, el("small", model)], chart);
}

function worthCard({ model, horizons }, id, tag) {
  const rows = horizons.map((horizon) =>
    el("tr", el("th.text", milliseconds(horizon.horizon_ms)),
      [decimal(horizon.auc), decimal(horizon.imbalance_auc), count(horizon.forecasts), count(horizon.moved)].map((text) => el("td", text))));
  return card(["What a forecast is worth ", el("small", `${model}, all sessions `), tag], el("div.grid",
    el("div", table("table.worth", ["within", "signal's AUC", "imbalance's AUC", "forecasts", "mid moved"], rows),
      note("The signal is P(aggressive buy) less P(aggressive sell), in a regular sample of the published forecasts. Its AUC says how well it ranks rises of the mid price above falls, ",
        "counted from when a user has it, where the price moved. Chance gives 0.5. The next column scores the queue imbalance in the same way."),
      el("p.caveat", el("strong", "This is not profit."), " Taking a quote costs half a spread on the way in and half on the way out, before fees, queues and your own impact.")),
    el("div", el("h3", "Mean move of the mid price, by decile of the signal"), chartBox(id, "Mean move of the mid price in spreads, by decile of the signal"))));
}

function drawHistory(history, choice) {
  if (!history) return;
  plotSessions("sessions", history, choice);
  const { ratio } = chosenRatio(history, choice);
  if (ratio) plotCoefficients("coefficients", history.fits, ratio);
}
