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
  return card("Confusion matrix", table("table.confusion", ["predicted →", ...CLASSES], rows), note(`${model}. A row is the order that came, and adds up to 100%.`));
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
    note(`${choice.model}, with 95% intervals.`, shown < ratio.count && ` The ${shown} most significant of ${ratio.count} ridged covariates; the fits' files have all.`));
}

function sessionsCard(history, measure) {
  const chart = history?.sessions.length ? chartBox("sessions", "Accuracy in each session") : note("No predicted session has closed yet.");
  return card(`${measure[0].toUpperCase()}${measure.slice(1)} accuracy by session`, chart);
}

function drawHistory(history, choice, measure) {
  if (!history) return;
  plotSessions("sessions", history, measure);
  const { ratio } = chosenRatio(history, choice);
  if (ratio) plotCoefficients("coefficients", history.fits, ratio);
}
