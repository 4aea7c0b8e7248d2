// The charts of the dashboard and the report. Series differ in dash and marker as well as in colour.
"use strict";

const MARKERS = ["circle", "square", "diamond", "triangle-up", "x", "star", "triangle-down", "cross"];
const DASHES = ["solid", "dash", "dashdot", "longdash"];

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
// Plotly reads a little HTML in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const chartBox = (id, label) => el("div.chart", { id, role: "img", "aria-label": label });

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
const diagonal = (end) => ({ type: "line", x0: 0, y0: 0, x1: end, y1: end, layer: "below", line: { color: colour("faint"), width: 1 } });

function plot(id, traces, { x = {}, y = {}, ...more } = {}) {
  const box = document.getElementById(id);
  const drawing = JSON.stringify([traces, x, y, more, colour("ink")]);
  if (!box || !window.Plotly || box.drawing === drawing) return;
  box.drawing = drawing;
  const axis = ({ title, ...rest }) => ({
    gridcolor: colour("line"), zerolinecolor: colour("faint"), zeroline: false, automargin: true, fixedrange: true,
    title: { text: title, standoff: 8, font: { size: 12 } }, ...rest,
  });
  const layout = {
    paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)", margin: { l: 10, r: 10, t: 10, b: 10 },
    font: { color: colour("faint"), size: 12, family: getComputedStyle(document.body).fontFamily },
    showlegend: true, legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" }, hoverlabel: { namelength: -1 },
    xaxis: axis(x), yaxis: axis(y), ...more,
  };
  Plotly.react(box, traces, layout, { displayModeBar: false, responsive: true });
}

const SHARE_AXIS = { tickformat: ".0%", hoverformat: ".1%" };
const LABEL_AXIS = { type: "category", showgrid: false, nticks: 8 };

function plotCalibration(id, scores) {
  const traces = Object.keys(scores).filter((model) => model !== BASELINE).map((model, index) => {
    const bins = scores[model].calibration.filter((bin) => bin.orders >= 10);
    const text = bins.map((bin) => `${count(bin.orders)} orders`);
    return series(model, index, bins.map((bin) => bin.predicted), bins.map((bin) => bin.observed), { text });
  });
  const range = [0.2, 1.02];
  plot(id, traces, {
    x: { title: "probability given", range, ...SHARE_AXIS }, y: { title: "share right", range: [0.02, 1.02], ...SHARE_AXIS }, shapes: [diagonal(1)],
  });
}

// The curve's points stand one step apart. Between two of them the scale is logarithmic, or linear up from zero.
function placeAmong(latencies, latency) {
  const next = latencies.findIndex((point) => point >= latency);
  if (next <= 0) return next ? latencies.length - 0.8 : 0;
  const [low, high] = latencies.slice(next - 1, next + 1);
  return next - 1 + (low ? Math.log(latency / low) / Math.log(high / low) : latency / high);
}

// `measured` is a live run's own latency in milliseconds, or null.
function plotLatency(id, scores, measured) {
  const latencies = scores[BASELINE].latency_curve.map((point) => point.latency_ms);
  const ticktext = ["at the<br>order", ...latencies.map(milliseconds)];
  const tickvals = ticktext.map((_, index) => index - 1);
  const traces = Object.entries(scores).map(([model, score], index) =>
    series(model, index, tickvals, [score.global, ...score.latency_curve.map((point) => point.global)], { hoverinfo: "y+name" }));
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
  plot(id, traces, { x: { tickvals, ticktext, showgrid: false, range: [-1.3, latencies.length - 0.7] }, y: SHARE_AXIS, shapes, annotations });
}

function plotWorth(id, { horizons }) {
  const traces = horizons.map(({ horizon_ms, deciles }, index) =>
    series(milliseconds(horizon_ms), index, deciles.map((decile) => decile.signal), deciles.map((decile) => decile.move),
      { text: deciles.map((decile) => `${count(decile.forecasts)} forecasts`) }));
  plot(id, traces, { x: { title: "mean signal", zeroline: true, hoverformat: "+.2f" }, y: { title: "spreads", zeroline: true, hoverformat: "+.3f" } });
}

function plotByStock(id, stocks, models, measure, part = (score) => score) {
  const traces = models.map((model, index) => {
    const scores = stocks.map((stock) => part(stock.scores[model]));
    const halves = scores.map(({ interval }) => (interval?.[measure] ? (interval[measure][1] - interval[measure][0]) / 2 : null));
    return series(model, index, stocks.map((stock) => plain(stock.symbol)), scores.map((score) => score[measure]),
      { mode: "markers", ...errorBars(halves) });
  });
  // Left alone, grouped markers would stretch the axis down to zero.
  const shares = traces.flatMap((trace) => trace.y).filter((share) => share != null);
  const range = [Math.min(1, ...shares) - 0.05, Math.max(0, ...shares) + 0.05];
  plot(id, traces, {
    x: { ...LABEL_AXIS, nticks: 60 }, y: { ...SHARE_AXIS, range }, scattermode: "group", scattergap: 0.5, showlegend: measure === "global" || stocks.length > 6,
  });
}

function plotSessions(id, { sessions, accuracy, published }, { measure, model }) {
  const traces = [...new Set([model, BASELINE])].flatMap((name) => {
    const days = accuracy[name][measure];
    const pair = [
      series("as published", 0, sessions, published[name][measure]),
      series("at the order", 1, sessions, days.map(([share]) => share), errorBars(days.map(([, low, high]) => (high - low) / 2))),
    ];
    if (name !== BASELINE) return pair;
    return pair.map(({ name, y, line, marker }) => ({
      ...series(BASELINE, 0, sessions, y), name: `${BASELINE}, ${name}`, line: { ...line, dash: "dot", width: 1 }, marker: { ...marker, symbol: `${marker.symbol}-open` },
    }));
  });
  plot(id, traces, { x: LABEL_AXIS, y: SHARE_AXIS });
}

// Fits are numbered along the axis, because two of them can share a session.
function fitAxis(fits) {
  const tickvals = fits.map((_, index) => index).filter((index) => index % Math.ceil(fits.length / 6) === 0);
  const ticktext = tickvals.map((index) => fits[index].label.replace(" ", "<br>"));
  return { tickvals, ticktext, showgrid: false, range: [-0.4, fits.length - 0.6] };
}

function plotCoefficients(id, fits, ratio) {
  const traces = Object.entries(ratio.series).map(([name, pairs], index, all) =>
    series(name, index, pairs.map((_, day) => day + (0.3 * (index - (all.length - 1) / 2)) / all.length), pairs.map((pair) => pair?.[0]),
      { text: fits.map((fit) => fit.label), hoverinfo: "y+text+name", ...errorBars(pairs.map((pair) => 1.96 * pair?.[1])) }));
  plot(id, traces, { x: fitAxis(fits), y: { zeroline: true } });
}

function plotBranching(id, { fits, branching }) {
  const traces = Object.entries(branching).map(([name, values], index) => series(name, index, values.map((_, day) => day), values));
  plot(id, traces, { x: fitAxis(fits), y: { title: "α / β", rangemode: "tozero" } });
}

function plotQuantiles(id, hawkes) {
  const traces = Object.entries(hawkes).map(([name, { qq }], index) => series(name, index, qq.expected, qq.observed, { mode: "markers" }));
  const end = Math.max(1, ...traces.flatMap((trace) => trace.x));
  plot(id, traces, { x: { title: "exponential quantile" }, y: { title: "rescaled gap" }, shapes: [diagonal(end)] });
}

// Each point is the accuracy of the last few blocks of 100 orders. The axis counts orders, so nights take no room.
function plotTrend(id, { trend, timezone, history }, models, measure, blocks) {
  const times = trend.time_ns.map((time) => exchangeTime(time, timezone).slice(5, 16));
  const x = times.map((_, index) => index);
  const traces = models.map((model, index) => {
    const hits = trend.hits[index].map((block) => block[MEASURES.indexOf(measure)] / 100);
    const means = x.map((end) => hits.slice(Math.max(end + 1 - blocks, 0), end + 1)).map((run) => run.reduce((a, b) => a + b) / run.length);
    return series(model, index, x, means, { text: times, hoverinfo: "y+text+name" });
  });
  const shapes = (history?.fits ?? []).map((fit) => trend.time_ns.findIndex((time) => time >= fit.end_ns)).filter((block) => block > 0).map((block, index, all) => ({
    type: "line", x0: block - 0.5, x1: block - 0.5, yref: "paper", y0: 0, y1: 1, line: { color: colour("ink"), width: 1, dash: "dash" },
    label: { text: all[index + 1] - block < x.length / 8 ? "" : "refit", textangle: 0, textposition: "end", xanchor: "left", yanchor: "top", font: { color: colour("ink") } },
  }));
  const tickvals = x.filter((index) => index % Math.ceil(x.length / 5) === 0);
  const ticktext = tickvals.map((index) => times[index].replace(" ", "<br>"));
  plot(id, traces, { x: { tickvals, ticktext, showgrid: false }, y: SHARE_AXIS, shapes });
}
