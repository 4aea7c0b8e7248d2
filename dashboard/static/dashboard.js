// Follows the server, and shows the page that the address names.
"use strict";

const PAUSE_MS = 1000;
const HIDDEN_PAUSE_MS = 15000;
const PATIENCE_MS = 8000;
const STATE_TAGS = {
  running: ["good", "● running"], finished: ["", "■ finished"], waiting: ["", "○ waiting"], stopped: ["warning", "■ stopped"],
  unresponsive: ["error", "✕ not responding"], failed: ["error", "✕ failed"], disconnected: ["error", "✕ disconnected"],
};

const symbol = location.pathname.endsWith("/stock") ? new URLSearchParams(location.search).get("symbol") ?? "" : null;
const picked = JSON.parse(sessionStorage.getItem("tickratio-choice") ?? "{}");
let data = null;
let heard = ""; // the text of `data`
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

const alertBox = (alert) =>
  el(`p.alert.${alert.level}`, el("b", alert.level === "error" ? "Error: " : "Warning: "), withStocks(alert, symbol === null));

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
  (symbol === null ? drawOverviewCharts : drawStockCharts)(data, choice);
}

// Each answer is asked for anew. A browser allows one site six connections, so a stream in each tab would hang the seventh.
async function ask() {
  try {
    const address = `page.json${symbol === null ? "" : `?${new URLSearchParams({ symbol })}`}`;
    const text = await (await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) })).text();
    if (text === heard && isConnected) return;
    [data, heard, isConnected] = [JSON.parse(text), text, true];
  } catch {
    isConnected = false;
  }
  draw();
}

// A slow answer lengthens the pause. A hidden tab still asks now and then, since its title shows the state.
async function follow() {
  const began = performance.now();
  await ask().catch(reportError);
  const pause = document.hidden ? HIDDEN_PAUSE_MS : Math.min(Math.max(PAUSE_MS, 2 * (performance.now() - began)), 3 * PAUSE_MS);
  await new Promise((wake) => {
    setTimeout(wake, pause);
    document.onvisibilitychange = wake;
  });
  follow();
}

setUpTheme(draw);
// The charts' library is large, so the numbers do not wait for it.
document.head.append(el("script", { src: "static/plotly.min.js", onload: draw }));
draw();
follow();
