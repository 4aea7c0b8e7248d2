// The first page: the models' scores, the processor's health, and the table of stocks.
"use strict";

const FLAG_NAMES = { stale_feed: "no ticks", stale_fit: "stale fit", low_match: "low match", data: "warning", below_baseline: "below baseline" };

const SHOWN_SYMBOLS = 8;

const stockLink = (symbol) => el("a", { href: `stock?${new URLSearchParams({ symbol })}` }, symbol);

// An alert or a kind of warning, and on the first page a link to each stock that has it.
function withStocks({ text, more, symbols }, isLinked) {
  const links = isLinked ? symbols.slice(0, SHOWN_SYMBOLS).map(stockLink) : [];
  const unlinked = links.length && symbols.length - links.length;
  return [text, more > 0 && ` (and ${count(more)} more like it)`, links, unlinked > 0 && ` and ${count(unlinked)} more`];
}

const earlierWarnings = (kinds, isLinked) =>
  el("div", kinds.length > 0 && card("Warnings of earlier sessions and refits", el("ul.warnings", kinds.map((kind) => el("li", withStocks(kind, isLinked))))));

function scoreControls(title, run, choice, choose) {
  const spans = { rolling: `Last ${count(run.rolling_orders)}`, session: "Session", cumulative: "Cumulative" };
  const buttons = Object.entries(spans).map(([span, name]) =>
    el("button", { type: "button", "aria-pressed": String(span === choice.span), onclick: () => choose({ span }) }, name));
  return el("div.controls", el("h1", title),
    chooser("Model", fittedModels(run.models), choice.model, (model) => choose({ model })),
    el("div.switch", { role: "group", "aria-label": "Which orders" }, buttons));
}

// The two ways to score, side by side. What a user gets comes first.
function headlines(scores, model, run) {
  const titles = { global: "Global: both right", side: "Side", aggressiveness: "Aggressiveness" };
  const headline = (id, title, about, own, baseline) =>
    el("section.card", { id }, el("h2", title, " ", el("small", about)), el("div.tiles", Object.entries(titles).map(([measure, name]) =>
      el("div.tile", el("h3", name), el("div.figure", percent(own[measure]), el("small", margin(own.interval?.[measure]))),
        el("p", own[measure] != null && [lead(own[measure] - baseline[measure]), " "], el("small", `last-order ${percent(baseline[measure])}`))))));
  return el("div.grid",
    headline("as-published", "As published", `what a user gets, with ${milliseconds(run.latency_ms)} of latency`, scores[model].as_published, scores[BASELINE].as_published),
    headline("at-the-order", "At the order", "the paper's score, at the order's own instant", scores[model], scores[BASELINE]));
}

function modelsCard(scores, span) {
  const harder = span === "rolling" ? {} : {
    "log loss": (score) => decimal(score.log_loss),
    Brier: (score) => decimal(score.brier),
    "calibration error": (score) => decimal(score.calibration_error),
    "side changes": (score) => percent(score.side_changes.side),
  };
  const shares = (score, mark) => MEASURES.map((measure) => el("td", el("span", { [mark]: measure }, percent(score[measure])), el("small", margin(score.interval?.[measure]))));
  const baseline = scores[BASELINE].as_published.global;
  const rows = Object.entries(scores).map(([model, score]) =>
    el(`tr.${model === BASELINE ? "baseline" : ""}`, { "data-model": model },
      el("th.text", model),
      shares(score.as_published, "data-published"),
      el("td", model !== BASELINE && lead(baseline == null ? null : score.as_published.global - baseline)),
      shares(score, "data-measure"),
      el("td", model !== BASELINE && [lead(score.lead.global), el("small", margin(score.lead_interval.global))]),
      [...Object.values(harder).map((show) => show(score)), count(score.orders)].map((text) => el("td", text))));
  const measures = ["side", "aggr.", "global", "lead"];
  const list = table("table.models", ["model", ...measures, ...measures, ...Object.keys(harder), "orders"], rows);
  list.querySelector("thead").prepend(el("tr", el("td"), el("th.group", { colspan: 4 }, "as published"),
    el("th.group", { colspan: 4 + Object.keys(harder).length }, "at the order"), el("td")));
  return card("Models", list,
    note("As published judges the last forecast that had reached a user before each order. ",
      "± is a 95% interval, in points. Lead is global accuracy less that of repeating the last order.",
      span === "rolling" && " Session and Cumulative also show log loss and calibration."));
}

// The latest orders have no calibration and no curve of their own.
const fullSpan = (span) => (span === "rolling" ? "session" : span);
const spanNote = (span) => el("small", span === "rolling" ? " of the session" : "");

function latencyCard(span, health) {
  return card(["Accuracy against latency", spanNote(span)], chartBox("latency", "Global accuracy as published, against latency"),
    note("Global accuracy as published, on every fifth order.", health.last_latency_ms && " The band is this run's own latency, from its median to its 99th percentile."));
}

function healthCard({ health, run }) {
  const ofKafka = (...value) => (run.command === "live" ? value : [el("small", "Kafka only")]);
  const latency = health.latency_ms;
  const warnings = health.warnings.map(({ time, text }) => note(`${new Date(1000 * time).toLocaleTimeString()} ${text}`));
  return card("Health", facts([
    ["Ticks a second", count(health.ticks_per_second)],
    ["Ticks read", count(health.ticks), health.progress != null && el("small", ` ${percent(health.progress, 0)}`)],
    ["Consumer lag", ofKafka(count(health.consumer_lag))],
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

function stockColumns({ model, span }) {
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
    column("trend", (row) => row.sparkline[model].at(-1), (_, row) => sparkline(row.sparkline[model], row.sparkline[BASELINE]), "text"),
    column("side", (row) => share(row, 0), inPercent),
    column("aggr.", (row) => share(row, 1), inPercent),
    column("orders", (row) => row.orders[span], count),
    column("matched", (row) => row.matched_share, inPercent),
    column("fit age", (row) => row.fit_age_seconds, age),
    column("last tick", (row) => row.tick_age_seconds ?? -row.last_tick_ns, (_, row) => lastTick(row)),
    column("notes", (row) => flags(row).length, (_, row) => [
      row.fit_age_seconds == null && el("span.tag", "no fit yet"), flags(row).map(([kind]) => el("span.tag.warning", FLAG_NAMES[kind])),
    ], "text"),
  ];
}

function stocksCard(stocks, choice, choose) {
  const columns = stockColumns(choice);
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
  const filter = el("input", { type: "search", placeholder: "Filter", "aria-label": "Filter the stocks", value: choice.filter, oninput: (event) => choose({ filter: event.target.value }) });
  return el("section.card", el("div.controls", el("h2", "Stocks ", el("small", `${count(shown.length)} of ${count(stocks.length)}`)), filter), list,
    note("The first four columns are global accuracy and its lead on last-order. The trend, side and aggressiveness are at the order. ",
      "The trend covers the last 20 blocks of 100 orders, and last-order is dotted. A fit's age is in exchange time."));
}

function overviewPage(data, choice, choose) {
  const scores = data.overall[choice.span];
  const { warmup } = data.run;
  const waiting = warmup ? `A stock with no stored fit is fitted on its first ${count(warmup)} orders.` : "A stock needs the fit of an earlier session.";
  return [
    scoreControls("Accuracy", data.run, choice, choose),
    el("div", !data.overall.cumulative[BASELINE].orders && el("p.lede", `No order has been predicted yet. ${waiting}`)),
    headlines(scores, choice.model, data.run),
    earlierWarnings(data.earlier_warnings, true),
    modelsCard(scores, choice.span),
    stocksCard(data.stocks, choice, choose),
    el("div.grid", latencyCard(choice.span, data.health), healthCard(data)),
  ];
}

function drawOverviewCharts({ overall, health }, choice) {
  plotLatency("latency", overall[fullSpan(choice.span)], health.last_latency_ms);
}
