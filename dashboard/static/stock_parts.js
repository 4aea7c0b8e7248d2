// The cards about one stock that the dashboard and the report share. `choice` holds what the reader has picked.
"use strict";

const STREAMS = { Z4: "aggressive sells", Z5: "passive sells", Z6: "aggressive buys", Z7: "passive buys", Z8: "all sells", Z9: "all buys" };

const fittedModels = (models) => (models.length > 1 ? models.slice(0, -1) : models);

function confusionCard(score, title, model) {
  const rows = score.confusion.map((row, actual) => {
    const total = row.reduce((a, b) => a + b);
    const cells = row.map((orders, predicted) =>
      el(`td.${predicted === actual ? "hit" : ""}`, { style: `--share: ${orders / (total || 1)}` },
        total ? percent(orders / total, 0) : NONE, el("small", count(orders))));
    return el("tr", el("th.text", CLASSES[actual]), cells);
  });
  return card(["Confusion matrix ", el("small", title)], table("table.confusion", ["predicted →", ...CLASSES], rows), note(`${model}. A row is the order that came, and adds up to 100%.`));
}

const confusionCards = (score, model) =>
  el("div.grid", confusionCard(score.as_published, "as published", model), confusionCard(score, "at the order", model));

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
    note(`${choice.model} at the order, with 95% intervals. A rate is a log Hawkes intensity.`, shown < ratio.count && ` The ${shown} most significant of ${ratio.count} ridged covariates; the fits' files have all.`));
}

function sessionsCard(history, { measure, model }) {
  const chart = history?.sessions.length ? chartBox("sessions", "Accuracy in each session") : note("No predicted session has closed.");
  return card([`${measure[0].toUpperCase()}${measure.slice(1)} accuracy by session `, el("small", model)], chart);
}

function latencyCard(measured, tag) {
  return card(["Accuracy against latency", tag], chartBox("latency", "Global accuracy as published, against latency"),
    note("Global accuracy with 95% intervals. The latency in bold is the run's. The other points add what their latency changes on every fifth order.",
      measured && " The band is this run's measured delay, from its median to its 99th percentile."));
}

const calibrationCards = (tag) => el("div.grid",
  card(["Calibration as published", tag && tag.cloneNode(true)], chartBox("published-calibration", "Share right against the probability published")),
  card(["Calibration at the order", tag], chartBox("calibration", "Share right against the probability given")));

// Beside the published score, when a live run is much slower than its --latency.
function delayNote(delay, span, model) {
  if (!delay) return null;
  const point = delay.scores[span]?.[model];
  return el("p.alert.warning.delay", `The measured delay is ${milliseconds(delay.measured_ms)}, but this score assumes ${milliseconds(delay.stated_ms)}. `,
    point && `At ${milliseconds(delay.scored_at_ms)}, the global accuracy of ${model} is ${percent(point.global)}${margin(point.interval)}${span === "session" ? " in this session" : ""}. `,
    "Give --latency to fit and score at your delay.");
}

function drawHistory(history, choice) {
  if (!history) return;
  plotSessions("sessions", history, choice);
  const { ratio } = chosenRatio(history, choice);
  if (ratio) plotCoefficients("coefficients", history.fits, ratio);
}
