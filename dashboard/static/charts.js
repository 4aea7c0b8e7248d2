// The charts of the dashboard and the report. Series differ in dash and marker as well as in colour.
"use strict";

const MARKERS = ["circle", "square", "diamond", "triangle-up", "x", "star", "triangle-down", "cross", "hexagram"];
const OFF_SCALE = 4; // times the reach of the fit at the lower quartile
const DASHES = ["solid", "dash", "dashdot", "longdash"];

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
// Plotly reads a little HTML in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const unescaped = (text) => String(text).replaceAll("<br>", " ").replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
const chartBox = (id, label) => el("div.drawn", { id: `${id}-box` }, el("div.chart", { id, role: "img", "aria-label": label }));

function series(name, index, x, y, more = {}) {
  const palette = colour("series").split(", ");
  const [color, dash, symbol] =
    name === BASELINE
      ? [colour("faint"), "dot", "circle-open"]
      : [palette[index % palette.length], DASHES[index % DASHES.length], MARKERS[index % MARKERS.length]];
  const mode = x.length > 40 ? "lines" : "lines+markers";
  return { type: "scatter", mode, name: plain(name), x, y, line: { color, dash, width: 1.8 }, marker: { color, symbol, size: 7 }, ...more };
}

const errorBars = (halves) => ({ error_y: { type: "data", array: halves, thickness: 1, width: halves.length > 40 ? 0 : 3 } });
const halfWidth = (interval) => (interval ? (interval[1] - interval[0]) / 2 : null);
const diagonal = (end) => ({ type: "line", x0: 0, y0: 0, x1: end, y1: end, layer: "below", line: { color: colour("faint"), width: 1 } });

// A chart's values, folded beneath it: a row for each point. A trace's `meta` names its points, where x does not.
function tabulate(box, traces, x, y) {
  const show = (value, axis) => (typeof value === "string" ? unescaped(value) : axis.tickformat ? percent(value) : significant(value));
  const rows = () => traces.flatMap((trace) => trace.y.map((value, index) => {
    const half = trace.error_y?.array[index];
    return value != null && el("tr", el("th.text", unescaped(trace.name)),
      el("td", show(trace.meta?.[index] ?? trace.x[index], x), trace.text && !trace.meta && el("small", ` ${trace.text[index]}`)),
      el("td", show(value, y), half > 0 && el("small", ` ±${show(half, y)}`)));
  }));
  const details = box.nextElementSibling ?? box.parentNode.appendChild(el("details"));
  details.ontoggle = () => renew(details, [
    el("summary", "As a table"), ...(details.open ? [table("table.compact.values", ["series", x.title ?? x.name, y.title ?? y.name ?? "accuracy"], rows())] : []),
  ]);
  details.ontoggle();
}

function plot(id, traces, { x = {}, y = {}, ...more } = {}) {
  const box = document.getElementById(id);
  const drawing = JSON.stringify([traces, x, y, more, document.documentElement.dataset.theme]);
  if (!box || !window.Plotly || box.drawing === drawing) return;
  box.drawing = drawing;
  tabulate(box, traces, x, y);
  const axis = ({ title, name, ...rest }) => ({
    gridcolor: colour("line"), zerolinecolor: colour("faint"), zeroline: false, automargin: true, fixedrange: true,
    title: { text: title, standoff: 8, font: { size: 12 } }, ...rest,
  });
  const layout = {
    paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)", margin: { l: 10, r: 10, t: 10, b: 10 },
    font: { color: colour("faint"), size: 12, family: getComputedStyle(document.body).fontFamily },
    showlegend: true, legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" }, hoverlabel: { namelength: -1 },
    xaxis: axis(x), yaxis: axis(y), ...more,
    ...(document.documentElement.dataset.theme === "paper" ? { width: box.clientWidth, height: box.clientHeight } : { autosize: true }),
  };
  Plotly.react(box, traces, layout, { displayModeBar: false, responsive: true });
}

const SHARE_AXIS = { tickformat: ".0%", hoverformat: ".1%" };
const LABEL_AXIS = { type: "category", showgrid: false, nticks: 8 };

// `curves` holds a name and its bins for each. `size` is the key of a bin's count.
function plotCalibration(id, curves, size, title, least) {
  const traces = curves.map(([name, all], index) => {
    const bins = all.filter((bin) => bin[size] >= 10);
    return series(name, index, bins.map((bin) => bin.predicted), bins.map((bin) => bin.observed), { text: bins.map((bin) => `${count(bin[size])} forecasts`) });
  });
  plot(id, traces, {
    x: { title: "probability given", range: [least, 1.02], ...SHARE_AXIS }, y: { title, range: [0, 1.02], ...SHARE_AXIS }, shapes: [diagonal(1)],
  });
}

function drawCalibrations(scores) {
  for (const [id, part] of [["published-calibration", (score) => score.as_published], ["calibration", (score) => score]]) {
    plotCalibration(id, fittedModels(Object.keys(scores)).map((model) => [model, part(scores[model]).calibration]), "orders", "share right", 0.2);
  }
}

// The curve's points stand one step apart. Between two of them the scale is logarithmic, or linear up from zero.
function placeAmong(latencies, latency) {
  const next = latencies.findIndex((point) => point >= latency);
  if (next <= 0) return next ? latencies.length - 0.8 : 0;
  const [low, high] = latencies.slice(next - 1, next + 1);
  return next - 1 + (low ? Math.log(latency / low) / Math.log(high / low) : latency / high);
}

// `stated` is the run's --latency, whose point is the published score. `measured` is a live run's own, or null.
function plotLatency(id, scores, stated, measured) {
  const pointsOf = ({ latency_curve, as_published }) => [
    ...latency_curve.filter((point) => point.latency_ms !== stated && !point.finer_than_clock),
    { latency_ms: stated, global: as_published.global, interval: as_published.interval.global },
  ].sort((a, b) => a.latency_ms - b.latency_ms);
  const latencies = pointsOf(scores[BASELINE]).map((point) => point.latency_ms);
  const meta = ["at the<br>order", ...latencies.map(milliseconds)];
  const ticktext = meta.map((text, index) => (latencies[index - 1] === stated ? `<b>${text}</b>` : text));
  const tickvals = ticktext.map((_, index) => index - 1);
  const traces = Object.entries(scores).map(([model, score], index) => {
    const points = [{ global: score.global, interval: score.interval.global }, ...pointsOf(score)];
    return series(model, index, tickvals, points.map((point) => point.global),
      { meta, hoverinfo: "y+name", ...errorBars(points.map((point) => halfWidth(point.interval))) });
  });
  const [shapes, annotations] = [[], []];
  if (measured && latencies.length) {
    const [median, worst] = [measured.p50, measured.p99].map((latency) => placeAmong(latencies, latency));
    const upright = { yref: "paper", y0: 0, y1: 1, x0: median };
    shapes.push({ ...upright, type: "rect", x1: worst, layer: "below", fillcolor: colour("wash"), line: { width: 0 } },
      { ...upright, type: "line", x1: median, line: { color: colour("ink"), width: 1.5 } });
    annotations.push({
      text: `this run: ${milliseconds(measured.p50)}`, x: median, xanchor: median > latencies.length / 2 ? "right" : "left",
      yref: "paper", y: 1, yanchor: "top", showarrow: false, font: { color: colour("ink") },
    });
  }
  plot(id, traces, { x: { name: "latency", tickvals, ticktext, showgrid: false, range: [-1.3, latencies.length - 0.7] }, y: SHARE_AXIS, shapes, annotations });
}

function plotByStock(id, stocks, models, measure, part = (score) => score) {
  const traces = models.map((model, index) => {
    const scores = stocks.map((stock) => part(stock.scores[model]));
    const halves = scores.map(({ interval }) => halfWidth(interval[measure]));
    return series(model, index, stocks.map((stock) => plain(stock.symbol)), scores.map((score) => score[measure]),
      { mode: "markers", ...errorBars(halves) });
  });
  // Left alone, grouped markers would stretch the axis down to zero.
  const shares = traces.flatMap((trace) => trace.y).filter((share) => share != null);
  const range = [Math.min(1, ...shares) - 0.05, Math.max(0, ...shares) + 0.05];
  plot(id, traces, {
    x: { ...LABEL_AXIS, name: "stock", nticks: 60 }, y: { ...SHARE_AXIS, range }, scattermode: "group", scattergap: 0.5, showlegend: measure === "global" || stocks.length > 6,
  });
}

function plotSessions(id, { sessions, accuracy, published_with_intervals }, { measure, model }) {
  const traces = [...new Set([model, BASELINE])].flatMap((name) => {
    const pair = [["as published", published_with_intervals], ["at the order", accuracy]].map(([title, scores], index) => {
      const days = scores[name][measure];
      return series(title, index, sessions, days.map(([share]) => share), errorBars(days.map(([, low, high]) => (high - low) / 2)));
    });
    if (name !== BASELINE) return pair;
    return pair.map(({ name, y, line, marker }) => ({
      ...series(BASELINE, 0, sessions, y), name: `${BASELINE}, ${name}`, line: { ...line, dash: "dot", width: 1 }, marker: { ...marker, symbol: `${marker.symbol}-open` },
    }));
  });
  plot(id, traces, { x: { ...LABEL_AXIS, name: "session" }, y: SHARE_AXIS });
}

// Fits are numbered along the axis, because two of them can share a session.
function fitAxis(fits) {
  const tickvals = fits.map((_, index) => index).filter((index) => index % Math.ceil(fits.length / 6) === 0);
  const ticktext = tickvals.map((index) => fits[index].label.replace(" ", "<br>"));
  return { name: "fit", tickvals, ticktext, showgrid: false, range: [-0.4, fits.length - 0.6] };
}

// `groups` holds the values of each fit. One that reaches far beyond the others is left off the scale, and named.
function soundScale(groups, names, least = Infinity) {
  const reaches = groups.map((values) => Math.max(0, ...values.map(Math.abs)));
  const usual = reaches.filter(Boolean).sort((a, b) => a - b);
  const isSound = (_, index) => !(reaches[index] > OFF_SCALE * usual[Math.floor((usual.length - 1) / 4)]);
  const others = names.filter((_, index) => !isSound(_, index));
  if (!others.length) return {};
  const values = groups.filter(isSound).flat();
  const [low, high] = [Math.min(least, ...values), Math.max(...values)];
  const text = `Off the scale: ${others.length > 2 ? `${others.length} degenerate fits` : others.join(", ")}. See the table.`;
  const annotations = [{ text, xref: "paper", yref: "paper", x: 1, y: 1, showarrow: false, bgcolor: colour("card"), font: { color: colour("warning") } }];
  return { range: [low - 0.05 * (high - low), high + 0.15 * (high - low)], annotations };
}

function plotCoefficients(id, fits, ratio) {
  const meta = fits.map((fit) => fit.label);
  const traces = Object.entries(ratio.series).map(([name, pairs], index, all) =>
    series(ratio.words[name], index, pairs.map((_, day) => day + (0.3 * (index - (all.length - 1) / 2)) / all.length), pairs.map((pair) => pair?.[0]),
      { text: meta, meta, hoverinfo: "y+text+name", ...errorBars(pairs.map((pair) => 1.96 * pair?.[1])) }));
  const ends = (pair) => (pair ? [pair[0] - 1.96 * pair[1], pair[0] + 1.96 * pair[1]] : []);
  const { range, annotations } = soundScale(fits.map((_, day) => Object.values(ratio.series).flatMap((pairs) => ends(pairs[day]))), meta);
  plot(id, traces, { x: fitAxis(fits), y: { name: "coefficient", zeroline: true, range }, annotations });
}

function plotBranching(id, { fits, branching }) {
  const meta = fits.map((fit) => fit.label);
  const traces = Object.entries(branching).map(([name, values], index) => series(STREAMS[name], index, values.map((_, day) => day), values, { meta }));
  const { range, annotations } = soundScale(fits.map((_, day) => traces.map((trace) => trace.y[day])), meta, 0);
  plot(id, traces, { x: fitAxis(fits), y: { title: "α / β", rangemode: "tozero", range }, annotations });
}

function plotQuantiles(id, hawkes) {
  const traces = Object.entries(hawkes).map(([name, { qq }], index) => series(STREAMS[name], index, qq.expected, qq.observed, { mode: "markers" }));
  const end = Math.max(1, ...traces.flatMap((trace) => trace.x));
  const { range, annotations } = soundScale(traces.map((trace) => trace.y), traces.map((trace) => trace.name), 0);
  plot(id, traces, { x: { title: "exponential quantile" }, y: { title: "rescaled gap", range }, shapes: [diagonal(end)], annotations });
}

// Each point is the accuracy of the last few blocks of 100 orders. The axis counts orders, so nights take no room.
function plotTrend(id, { trend, timezone }, models, measure, blocks) {
  const times = trend.time_ns.map((time) => exchangeTime(time, timezone).slice(5, 16));
  const x = times.map((_, index) => index);
  const traces = models.map((model, index) => {
    const hits = trend.hits[index].map((block) => block[MEASURES.indexOf(measure)] / 100);
    const means = x.map((end) => hits.slice(Math.max(end + 1 - blocks, 0), end + 1)).map((run) => run.reduce((a, b) => a + b) / run.length);
    return series(model, index, x, means, { text: times, meta: times, hoverinfo: "y+text+name" });
  });
  const shapes = (trend.refit_ns ?? []).map((used) => trend.time_ns.findIndex((time) => time >= used)).filter((block) => block > 0).map((block, index, all) => ({
    type: "line", x0: block - 0.5, x1: block - 0.5, yref: "paper", y0: 0, y1: 1, line: { color: colour("ink"), width: 1, dash: "dash" },
    label: { text: all[index + 1] - block < x.length / 8 ? "" : "refit", textangle: 0, textposition: "end", xanchor: "left", yanchor: "top", font: { color: colour("ink") } },
  }));
  const tickvals = x.filter((index) => index % Math.ceil(x.length / 5) === 0);
  const ticktext = tickvals.map((index) => times[index].replace(" ", "<br>"));
  plot(id, traces, { x: { name: "time", tickvals, ticktext, showgrid: false }, y: SHARE_AXIS, shapes });
}
