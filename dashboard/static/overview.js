// The first page: the models' scores, the processor's health, and the table of stocks.
"use strict";

const FLAG_NAMES = { stale_feed: "no ticks", stale_fit: "stale fit", low_match: "low match", below_baseline: "below baseline" };

const stockLink = (symbol) => el("a", { href: `stock?${new URLSearchParams({ symbol })}` }, symbol);

function scoreControls(title, run, choice, choose) {
  const spans = { rolling: `Last ${count(run.rolling_orders)}`, session: "Session", cumulative: "Cumulative" };
  const buttons = Object.entries(spans).map(([span, name]) =>
    el("button", { type: "button", "aria-pressed": String(span === choice.span), onclick: () => choose({ span }) }, name));
  return el("div.controls", el("h1", title),
    chooser("Model", fittedModels(run.models), choice.model, (model) => choose({ model })),
    el("div.switch", { role: "group", "aria-label": "Which orders" }, buttons));
}

function tiles(scores, model) {
  const [own, baseline] = [scores[model], scores[BASELINE]];
  const tile = (title, share, interval, other) =>
    el("section.card.tile", el("h2", title), el("div.figure", percent(share), el("small", margin(interval))),
      el("p", share != null && [lead(share - other), " "], el("small", `last-order ${percent(other)}`)));
  const titles = { side: "Side", aggressiveness: "Aggressiveness", global: "Global: both right" };
  return el("div.grid.four",
    MEASURES.map((measure) => tile(titles[measure], own[measure], own.interval[measure], baseline[measure])),
    tile("Global, as published", own.as_published.global, null, baseline.as_published.global));
}

function modelsCard(scores, run, span) {
  const harder = span === "rolling" ? {} : {
    "log loss": (score) => decimal(score.log_loss),
    Brier: (score) => decimal(score.brier),
    "calibration error": (score) => decimal(score.calibration_error),
    "side changes": (score) => percent(score.side_changes.side),
  };
  const rows = run.models.map((model) => {
    const score = scores[model];
    return el(`tr.${model === BASELINE ? "baseline" : ""}`, { "data-model": model },
      el("th.text", model),
      MEASURES.map((measure) => el("td", el("span", { "data-measure": measure }, percent(score[measure])), el("small", margin(score.interval[measure])))),
      el("td", model !== BASELINE && [lead(score.lead.global), el("small", margin(score.lead_interval.global))]),
      [percent(score.as_published.global), ...Object.values(harder).map((show) => show(score)), count(score.orders)].map((text) => el("td", text)));
  });
  const headings = ["model", ...MEASURES, "lead", "as published", ...Object.keys(harder), "orders"];
  return card("Models", table("table.models", headings, rows),
    note("± is a 95% interval, in points. Lead is global accuracy less that of repeating the last order. ",
      `As published judges the last forecast issued before each order, with ${run.latency_ms} ms of latency.`,
      span === "rolling" && " Session and Cumulative also show log loss and calibration."));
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
  const flags = (row) => row.flags.map((flag) => flag.split(":")).filter(([kind, about]) => kind !== "below_baseline" || about === model);
  const column = (title, value, show, kind = "") => ({ title, value, show, kind });
  const inPercent = (value) => percent(value);
  const lastTick = (row) => (row.tick_age_seconds == null ? exchangeTime(row.last_tick_ns, row.timezone).slice(0, 16) : `${age(row.tick_age_seconds)} ago`);
  return [
    column("stock", (row) => row.symbol, stockLink, "text"),
    column("global", (row) => share(row, 2), inPercent),
    column("lead", (row) => (share(row, 2) == null ? null : share(row, 2) - share(row, 2, BASELINE)), lead),
    column("last-order", (row) => share(row, 2, BASELINE), inPercent),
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
    note("The trend is global accuracy in the last 20 blocks of 100 orders; last-order is dotted. A fit's age is in exchange time."));
}

function overviewPage(data, choice, choose) {
  const scores = data.overall[choice.span];
  const { warmup } = data.run;
  const waiting = warmup ? `A stock with no stored fit is fitted on its first ${count(warmup)} orders.` : "A stock needs the fit of an earlier session.";
  return [
    scoreControls("Accuracy", data.run, choice, choose),
    el("div", !data.overall.cumulative[BASELINE].orders && el("p.lede", `No order has been predicted yet. ${waiting}`)),
    tiles(scores, choice.model),
    modelsCard(scores, data.run, choice.span),
    stocksCard(data.stocks, choice, choose),
    healthCard(data),
  ];
}
