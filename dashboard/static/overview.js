// The first page: the models' scores, the processor's health, and the table of stocks.
"use strict";

const FLAG_NAMES = { stale_feed: "no ticks", stale_fit: "stale fit", low_match: "low match", data: "warning", below_baseline: "below baseline", not_forecasting: "not forecasting" };

const SHOWN_SYMBOLS = 8;
const UNFOLDED_WARNINGS = 3;

const stockLink = (symbol) => el("a", { href: `stock?${new URLSearchParams({ symbol })}` }, symbol);

// An alert or a kind of warning, and on the first page a link to each stock that has it.
function withStocks({ text, more, symbols }, isLinked) {
  const links = isLinked ? symbols.slice(0, SHOWN_SYMBOLS).map(stockLink) : [];
  const unlinked = links.length && symbols.length - links.length;
  return [text, more > 0 && ` (and ${count(more)} more like it)`, links, unlinked > 0 && ` and ${count(unlinked)} more`];
}

// Many warnings would push the scores out of sight, so all but the first few are folded. Alerts of the kind `data` are among them.
function alertsOf({ alerts, warnings, unread_stocks }, isLinked) {
  const box = (alert) => el(`p.alert.${alert.level ?? "warning"}`, el("b", alert.level === "error" ? "Error: " : "Warning: "), withStocks(alert, isLinked));
  const folded = warnings.slice(UNFOLDED_WARNINGS);
  const summary = el("summary", `${count(folded.length)} more ${folded.length > 1 ? "kinds" : "kind"} of warning`);
  return [
    el("div", [...alerts.filter(({ kind }) => kind !== "data"), ...warnings.slice(0, UNFOLDED_WARNINGS)].map(box)),
    folded.length ? el("details.warnings", summary, folded.map(box)) : el("div"),
    el("div", unread_stocks > 0 && el("p.lede", `Still reading the earlier warnings of ${count(unread_stocks)} stocks.`)),
  ];
}

// The symbol itself comes first, then those that begin with the text.
function matching(symbols, text) {
  const [typed, wanted] = [text.trim(), text.trim().toLowerCase()];
  const rank = (symbol) => (symbol === typed ? 0 : symbol.toLowerCase() === wanted ? 1 : symbol.toLowerCase().startsWith(wanted) ? 2 : 3);
  return symbols.filter((symbol) => symbol.toLowerCase().includes(wanted)).sort((a, b) => rank(a) - rank(b));
}

const verdict = (text) => el("p.verdict", text);

function scoreControls(title, run, choice, choose) {
  const spans = { rolling: `Last ${count(run.rolling_orders)}`, session: "Session", cumulative: "Cumulative" };
  const buttons = Object.entries(spans).map(([span, name]) =>
    el("button", { type: "button", "aria-pressed": String(span === choice.span), onclick: () => choose({ span }) }, name));
  return el("div.controls", el("h1", title),
    chooser("Model", fittedModels(run.models), choice.model, (model) => choose({ model })),
    el("div.switch", { role: "group", "aria-label": "Which orders" }, buttons));
}

// The two ways to score, side by side. What a user gets comes first.
function headlines(scores, { model, span }, run, delay) {
  const titles = { global: "Global: both right", side: "Side", aggressiveness: "Aggressiveness" };
  const headline = (id, title, about, own, baseline, more) =>
    el("section.card", { id }, el("h2", title, " ", el("small", about)), el("div.tiles", Object.entries(titles).map(([measure, name]) =>
      el("div.tile", el("h3", name), el("div.figure", percent(own[measure]), el("small", margin(own.interval[measure]))),
        el("p", own[measure] != null && [lead(own.lead[measure]), " "], el("small", `last-order ${percent(baseline[measure])}`))))), more);
  return el("div.grid",
    headline("as-published", "As published", `the last forecast to reach a user, with ${milliseconds(run.latency_ms)} of latency`,
      scores[model].as_published, scores[BASELINE].as_published, delayNote(delay, fullSpan(span), model)),
    headline("at-the-order", "At the order", "the paper's score, at the order's own instant", scores[model], scores[BASELINE]));
}

function modelsCard(scores, span) {
  const harder = span === "rolling" ? {} : {
    "log loss": (score) => decimal(score.log_loss),
    Brier: (score) => decimal(score.brier),
    "calibration error": (score) => decimal(score.calibration_error),
    "side changes": (score) => percent(score.side_changes.side),
  };
  const list = (title, mark, part) => table("table.models", [title, "side", "aggr.", "global", "lead", ...Object.keys(harder), "orders"],
    Object.keys(scores).map((model) => {
      const score = part(scores[model]);
      return el(`tr.${model === BASELINE ? "baseline" : ""}`, { [mark === "data-measure" ? "data-model" : "data-published-model"]: model }, el("th.text", model),
        MEASURES.map((measure) => el("td", el("span", { [mark]: measure }, percent(score[measure])), el("small", margin(score.interval[measure])))),
        el("td", model !== BASELINE && [lead(score.lead.global), el("small", margin(score.lead_interval.global))]),
        [...Object.values(harder).map((show) => show(score)), count(score.orders)].map((text) => el("td", text)));
    }));
  return card("Models", list("as published", "data-published", (score) => score.as_published), el("p"), list("at the order", "data-measure", (score) => score),
    note("As published judges the last forecast that had reached a user before each order. ",
      "± is a 95% interval, in points. Lead is global accuracy less that of repeating the last order.",
      span === "rolling" && " Session and Cumulative also show log loss and calibration."));
}

// The latest orders have no calibration and no curve of their own.
const fullSpan = (span) => (span === "rolling" ? "session" : span);
const spanNote = (span) => el("small", span === "rolling" ? " of the session" : "");

function healthCard({ health, run, state }) {
  const ofKafka = (...value) => (run.command === "live" ? value : [el("small", "Kafka only")]);
  const latency = health.latency_ms;
  const warnings = health.warnings.map(({ time, text }) => note(`${new Date(1000 * time).toLocaleTimeString()} ${text}`));
  return card("Health", facts([
    ["Ticks a second", count(health.ticks_per_second)],
    ["Ticks read", count(health.ticks), health.progress != null && el("small", ` ${percent(health.progress, 0)}`)],
    ["Consumer lag", ofKafka(health.consumer_lag == null && state === "running" ? "unknown" : count(health.consumer_lag))],
    ["Latency, p50 / p99", ofKafka(latency ? `${significant(latency.p50)} / ${significant(latency.p99)} ms` : NONE)],
    ["Dead letters", ofKafka(count(health.dead_letters))],
    ...(health.lost_messages ? [["Messages lost", count(health.lost_messages)]] : []),
    ["Processes", count(health.processes)],
  ]), warnings);
}

function sparkline(own, baseline) {
  if (own.length < 2) return NONE;
  const [low, high] = [Math.min(...own, ...baseline), Math.max(...own, ...baseline)];
  const points = (values) => values.map((value, index) => `${(120 * index) / (values.length - 1)},${24 - (22 * (value - low)) / (high - low || 1)}`).join(" ");
  return el("svg.spark", { viewBox: "0 0 120 26", role: "img", "aria-label": `from ${own[0]}% to ${own.at(-1)}%` },
    el("polyline.baseline", { points: points(baseline) }), el("polyline", { points: points(own) }));
}

function stockColumns({ model, span }, horizon) {
  const share = (row, index, name = model) => row.accuracy[span][name][index];
  const leadIn = (key) => (row) => {
    const [own, baseline] = [model, BASELINE].map((name) => row[key][span][name][2]);
    return own == null ? null : own - baseline;
  };
  const flags = (row) => row.flags.map((flag) => flag.split(":")).filter(([kind, about]) => kind !== "below_baseline" || about === model);
  const column = (title, value, show, kind = "") => ({ title, value, show, kind });
  const inPercent = (value) => percent(value);
  const lastTick = (row) => (row.tick_age_seconds == null ? exchangeTime(row.last_tick_ns, row.timezone).slice(0, 16) : `${age(row.tick_age_seconds)} ago`);
  return [
    column("stock", (row) => row.symbol, stockLink, "text"),
    column("as published", (row) => row.published[span][model][2], inPercent),
    column("its lead", leadIn("published"), lead),
    column("at the order", (row) => share(row, 2), inPercent),
    column("lead", leadIn("accuracy"), lead),
    ...(horizon ? Object.entries({ any: "any", aggressive: "aggr.", up: "up" }) : []).map(([key, name]) =>
      column(`${name}, ${horizonText(horizon)}`, (row) => row.horizon_skills[horizon]?.[key][0], (skill, row) => withMargin(skill, row.horizon_skills[horizon]?.[key][1]))),
    column("trend", (row) => row.sparkline[model].at(-1), (_, row) => sparkline(row.sparkline[model], row.sparkline[BASELINE]), "text"),
    ...(horizon ? [] : ["side", "aggr."]).map((title, index) => column(title, (row) => share(row, index), inPercent)),
    column("orders", (row) => row.orders[span], count),
    column("matched", (row) => (span === "cumulative" ? row.cumulative_matched_share : row.matched_share), inPercent),
    column("fit age", (row) => row.fit_age_seconds, age),
    column("last tick", (row) => row.tick_age_seconds ?? -row.last_tick_ns, (_, row) => lastTick(row)),
    column("notes", (row) => flags(row).length, (_, row) => [
      row.fit_age_seconds == null && el("span.tag", "no fit"), flags(row).map(([kind]) => el("span.tag.warning", FLAG_NAMES[kind] ?? kind)),
    ], "text"),
  ];
}

function stocksCard({ stocks, horizons }, choice, choose) {
  const horizon = chosenHorizon(horizons, choice);
  const columns = stockColumns(choice, horizon);
  const { value } = columns.find(({ title }) => title === choice.sort) ?? columns[0];
  const direction = choice.order === "descending" ? -1 : 1;
  const shown = stocks.filter(({ symbol }) => symbol.toLowerCase().includes(choice.filter.trim().toLowerCase()));
  shown.sort((a, b) => (value(a) == null) - (value(b) == null) || direction * ((value(a) > value(b)) - (value(a) < value(b))));
  const headings = columns.map(({ title, kind }) => {
    const isSorted = title === choice.sort;
    const onclick = () => choose({ sort: title, order: isSorted && direction > 0 ? "descending" : "ascending" });
    return el(`th.${kind}`, { "aria-sort": isSorted && choice.order }, el("button", { type: "button", onclick }, title, isSorted ? (direction > 0 ? " ↑" : " ↓") : ""));
  });
  const rows = shown.map((row) => el("tr", columns.map(({ value, show, kind }, index) => el(`${index ? "td" : "th"}.${kind}`, show(value(row), row)))));
  const list = table("table.stocks", headings, rows);
  list.classList.add("tall");
  return card(["Stocks ", el("small", `${count(shown.length)} of ${count(stocks.length)}`)], list,
    note("The first four columns are global accuracy and its lead on last-order. ",
      horizon ? "The next three are skill on the clock over all sessions: for any order, an aggressive one, and the mid price. " : "Side and aggressiveness are at the order. ",
      "The trend, at the order, covers the last 20 blocks of 100 orders, and last-order is dotted. A fit's age is in exchange time."));
}

const isUnderWay = (state) => ["running", "waiting"].includes(state);

function noPredictions({ run: { warmup }, state }) {
  if (!isUnderWay(state)) return "No order was predicted. The warnings say why.";
  return `No order has been predicted yet. ${warmup ? `A stock with no stored fit is fitted on its first ${count(warmup)} orders.` : "A stock needs the fit of an earlier session."}`;
}

function overviewPage(data, choice, choose) {
  const scores = data.overall[choice.span];
  return [
    scoreControls("Accuracy", data.run, choice, choose),
    verdict(data.overall.cumulative[BASELINE].orders ? data.best_model[choice.span] : noPredictions(data)),
    headlines(scores, choice, data.run, data.measured_delay),
    modelsCard(scores, choice.span),
    horizonsCard("horizons", data.horizons, choice, choose),
    stocksCard(data, choice, choose),
    el("div.grid", latencyCard(data.health.last_latency_ms, spanNote(choice.span)), healthCard(data)),
  ];
}

function drawOverviewCharts({ overall, health, run, horizons }, choice) {
  plotLatency("latency", overall[fullSpan(choice.span)], run.latency_ms, health.last_latency_ms);
  drawHorizons("horizons", horizons, choice);
}
