// The forecasts within a horizon, and their scores on the clock. The dashboard and the report share them.
"use strict";

const OUTCOMES = { any: "any order", aggressive: "an aggressive order", up: "mid price up, if it moves" };
const RIVALS = { "plain-logit": "plain logit", "order-rate": "recent order rate", imbalance: "queue imbalance" };

const horizonText = (name) => name.replace(/[a-z]/, " $&");
const withMargin = (share, interval) => [percent(share), el("small", margin(interval))];
const basisPoints = (value) => `${value > 0 ? "+" : ""}${decimal(value)} bp`;

function chosenHorizon(horizons, choice) {
  const names = Object.keys(horizons ?? {});
  return names.includes(choice.horizon) ? choice.horizon : names[0];
}

const SCORE_HEADINGS = ["happened", "skill", "AUC", "calibration error", ...Object.keys(RIVALS).flatMap(() => ["skill", "AUC", "our lead"])];

const scoreCells = (score) => [
  percent(score.rate), withMargin(score.skill, score.skill_interval), decimal(score.auc), decimal(score.calibration_error),
  ...Object.keys(RIVALS).map((name) => score.baselines[name]).flatMap((rival) =>
    [percent(rival.skill), decimal(rival.auc), [lead(rival.lead), el("small", margin(rival.lead_interval))]]),
].map((cell) => el("td", cell));

// The direction is scored only where the price moved, which can be a small share of the windows.
const whereItMoved = (score) => score.moved != null && el("div", el("small", `it moved in ${percent(score.moved)} of windows`));

// `rows` holds a name and a score for each.
const horizonTable = (selector, heading, rows) =>
  table(selector, [heading, ...SCORE_HEADINGS], rows.map(([name, score]) => el("tr", el("th.text", name, whereItMoved(score)), scoreCells(score))),
    [["", 2], ["the forecast", 3], ...Object.values(RIVALS).map((name) => [name, 3])]);

function horizonsCard(id, horizons, choice, choose, tag) {
  const name = chosenHorizon(horizons, choice);
  if (!name) return card("Within a horizon", note("Run with --horizon 1s to forecast whether an order comes within a second, and where the price goes."));
  const scores = horizons[name];
  const head = el("div.controls", el("h2", `Within ${horizonText(name)} `, el("small", "on the clock, all sessions "), tag),
    Object.keys(horizons).length > 1 && chooser("Horizon", Object.keys(horizons), name, (horizon) => choose({ horizon })));
  if (!scores.instants) return el("section.card", { id }, head, note("No forecast within this horizon has been scored."));
  const { moves } = scores;
  return el("section.card", { id }, head,
    horizonTable("table.horizons", "outcome", Object.entries(OUTCOMES).map(([key, words]) => [words, scores[key]])),
    el("div.grid",
      el("div",
        note(`Scored every 250 ms, at ${count(scores.instants)} instants, with buys and sells pooled. ${count(scores.unscored)} more met the close, a break or a gap.`),
        note("Skill is the share by which the log loss is below that of the session's own rate. An AUC of 0.5 is chance. Each baseline is the same model on fewer covariates: one, or nine for the plain logit. ",
          "Our lead is the forecast's skill less the baseline's. ± is a 95% interval in points, from blocks of five minutes."),
        scores.any.auc != null && scores.any.baselines["plain-logit"].auc == null &&
          note("Fits from before version 0.4.0 have no plain logit. To score it, fit again and replay."),
        note(`The best quotes moved by ${significant(moves.rms_bp)} bp (root mean square). The expected moves explain ${percent(moves.r_squared)} of the squares, `,
          `the plain logit ${percent(moves.baselines["plain-logit"].r_squared)}, and the queue imbalance ${percent(moves.baselines.imbalance.r_squared)}.`),
        el("p.caveat", el("strong", "This is not profit."), " tickratio timing measures what the forecast saves after fees, beside the rules that need none.")),
      el("div", el("h3", "Calibration ", el("small", "the table gives each point's number of forecasts")), chartBox(`${id}-calibration`, "Share that happened against the chance given"))));
}

function drawHorizons(id, horizons, choice) {
  const scores = horizons?.[chosenHorizon(horizons, choice)];
  if (!scores) return;
  const curves = Object.entries(OUTCOMES).map(([key, words]) => [words, scores[key].calibration]);
  plotCalibration(`${id}-calibration`, curves, "count", "share that happened", 0);
}

function withinCard({ horizons, timezone }, title) {
  const latest = Object.entries(horizons ?? {}).filter(([, { forecast }]) => forecast);
  if (!latest.length) return el("div");
  const fields = {
    p_any_buy: "any buy", p_any_sell: "any sell", p_aggressive_buy: "aggressive buy", p_aggressive_sell: "aggressive sell",
    p_up: "mid up, if it moves", ask_move_bp: "ask's move", bid_move_bp: "bid's move",
  };
  const rows = latest.map(([name, { forecast }]) =>
    el("tr", el("th.text", horizonText(name)), Object.keys(fields).map((key) => el("td", (key.endsWith("bp") ? basisPoints : percent)(forecast[key])))));
  return card(title, table("table.within", ["within", ...Object.values(fields)], rows),
    note(`Made at ${exchangeTime(latest[0][1].forecast.time_ns, timezone)}. It shows here once its outcome is known, or its session has closed.`));
}
