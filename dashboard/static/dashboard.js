// Listens to the server, and shows the page that the address names.
"use strict";

const SILENT_MS = 8000; // the server sends something every second, or every three under load
const SHOWN_SYMBOLS = 8;
const STATE_TAGS = {
  running: ["good", "● running"], finished: ["", "■ finished"], waiting: ["", "○ waiting"], stopped: ["warning", "■ stopped"],
  unresponsive: ["error", "✕ not responding"], failed: ["error", "✕ failed"], disconnected: ["error", "✕ disconnected"],
};

const symbol = location.pathname.endsWith("/stock") ? new URLSearchParams(location.search).get("symbol") ?? "" : null;
const picked = JSON.parse(sessionStorage.getItem("tickratio-choice") ?? "{}");
let data = null;
let isConnected = true;

function choose(change) {
  sessionStorage.setItem("tickratio-choice", JSON.stringify(Object.assign(picked, change)));
  draw();
}

function currentChoice() {
  const span = data.state === "finished" ? "cumulative" : "rolling";
  const choice = { span, measure: "global", sort: "stock", order: "ascending", filter: "", ...picked };
  return { ...choice, model: data.run.models.includes(picked.model) ? picked.model : data.run.models[0] };
}

function waitingFor() {
  if (!data) return "Connecting to the server.";
  if (!data.run.models) return `Waiting for a run to start in the folder ${data.run.name}.`;
  if (symbol === null ? data.stocks.length : data.stock) return null;
  const ticks = symbol === null ? "ticks" : `ticks of ${symbol}`;
  if (!["running", "waiting"].includes(data.state)) return `The run has had no ${ticks}.`;
  return `Waiting for the first ${ticks} from ${data.run.topic ? `the topic ${data.run.topic}` : "the files"}.`;
}

function alertBox({ level, text, symbols }) {
  const links = symbol === null ? symbols.slice(0, SHOWN_SYMBOLS).map(stockLink) : [];
  const more = links.length && symbols.length > links.length ? ` and ${symbols.length - links.length} more` : "";
  return el(`p.alert.${level}`, el("b", level === "error" ? "Error: " : "Warning: "), text, links, more);
}

function drawHeader(state) {
  const [kind, name] = STATE_TAGS[state];
  const since = data?.health.updated && !["running", "disconnected"].includes(state) ? ` ${new Date(1000 * data.health.updated).toLocaleString("sv-SE")}` : "";
  renew(document.getElementById("state"), [el(`span.tag.${kind}`, { "data-state": state }, name), el("small", since)]);
  const run = data?.run ?? {};
  renew(document.getElementById("run"), [el("span", el("b", run.name), run.command && run.command !== run.name && ` · ${run.command}`, " ", run.simulated && el("span.tag.warning", "SIMULATED data"))]);
  document.title = `${symbol ?? run.name ?? ""} · ${name.slice(2)} · tickratio`;
}

function draw() {
  const state = isConnected ? data?.state ?? "waiting" : "disconnected";
  drawHeader(state);
  const lost = { level: "error", text: "The dashboard's server does not answer. These numbers are old. Reconnecting.", symbols: [] };
  renew(document.getElementById("alerts"), (isConnected ? data?.alerts ?? [] : [lost]).map(alertBox));
  document.body.classList.toggle("old", !["running", "finished", "waiting"].includes(state));

  const page = document.getElementById("page");
  const waiting = waitingFor();
  if (waiting) return renew(page, [el("section.card.empty", el("h1", waiting)), ...(data?.run.models ? [healthCard(data)] : [])]);
  const choice = currentChoice();
  renew(page, (symbol === null ? overviewPage : stockPage)(data, choice, choose));
  if (symbol !== null) drawStockCharts(data, choice);
}

// A new connection whenever the old one fails or falls silent: a browser gives up for good after an HTTP error.
function listen() {
  const events = new EventSource(`api/events${symbol === null ? "" : `?${new URLSearchParams({ symbol })}`}`);
  let watchdog;
  const lose = () => {
    clearTimeout(watchdog);
    events.close();
    isConnected = false;
    draw();
    setTimeout(listen, 1000);
  };
  const hear = () => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lose, SILENT_MS);
  };
  events.onmessage = (event) => {
    hear();
    [data, isConnected] = [JSON.parse(event.data), true];
    draw();
  };
  events.addEventListener("ping", hear);
  events.onerror = lose;
  hear();
}

setUpTheme(draw);
// Only a stock's page has charts, and their library is large.
if (symbol !== null) document.head.append(el("script", { src: "static/plotly.min.js", onload: draw }));
draw();
listen();
