// Follows the server, and shows the page that the address names.
"use strict";

const PAUSE_MS = 1000;
const HIDDEN_PAUSE_MS = 15000;
const PATIENCE_MS = 8000;
const STATE_TAGS = {
  running: ["good", "● running"], finished: ["", "■ finished"], waiting: ["", "○ waiting"], stopped: ["warning", "■ stopped"],
  unresponsive: ["error", "✕ not responding"], failed: ["error", "✕ failed"], disconnected: ["error", "✕ disconnected"],
  refused: ["error", "✕ signed out"],
};

const LOST = {
  disconnected: "The dashboard's server does not answer. These numbers are old. Reconnecting.",
  refused: "The server answers, but no longer accepts this browser's token. These numbers are old. Sign in again: open /?token=YOUR_TOKEN.",
};

const symbol = location.pathname.endsWith("/stock") ? new URLSearchParams(location.search).get("symbol") ?? "" : null;
const picked = JSON.parse(stored("sessionStorage", "tickratio-choice") ?? "{}");
const filter = document.getElementById("filter");
let data = null;
let heard = ""; // the text of `data`
let lost = null; // one of LOST, while no answer comes

function choose(change) {
  stored("sessionStorage", "tickratio-choice", JSON.stringify(Object.assign(picked, change)));
  draw();
}

function currentChoice() {
  const span = data.state === "finished" ? "cumulative" : "rolling";
  const choice = { span, measure: "global", sort: "stock", order: "ascending", ...picked, filter: filter.value };
  return { ...choice, model: data.run.models.includes(picked.model) ? picked.model : data.run.models[0] };
}

function waitingFor() {
  if (!data) return "Connecting to the server.";
  if (!data.run.models) return `Waiting for a run to start in the folder ${data.run.name}.`;
  if (symbol === null ? data.stocks.length : data.stock) return null;
  const ticks = symbol === null ? "ticks" : `ticks of ${symbol}`;
  if (!isUnderWay(data.state)) return `The run has had no ${ticks}.`;
  return `Waiting for the first ${ticks} from ${data.run.topic ? `the topic ${data.run.topic}` : "the files"}.`;
}

function drawMatches() {
  const found = matching(data?.symbols ?? data?.stocks.map((row) => row.symbol) ?? [], filter.value);
  const text = found.length ? ["Enter opens ", withStocks({ symbols: found }, true)] : "No stock matches.";
  renew(document.getElementById("matches"), filter.value.trim() ? [el("p.lede", text)] : []);
}

function drawHeader(state) {
  const [kind, name] = STATE_TAGS[state];
  const since = data?.health.updated && state !== "running" && !lost ? ` ${new Date(1000 * data.health.updated).toLocaleString("sv-SE")}` : "";
  renew(document.getElementById("state"), [el(`span.tag.${kind}`, { "data-state": state }, name), el("small", since)]);
  const run = data?.run ?? {};
  renew(document.getElementById("run"), [el("span", el("b", run.name), run.command && run.command !== run.name && ` · ${run.command}`, " ", run.simulated && el("span.tag.warning", "SIMULATED data"))]);
  document.title = `${data?.stock?.symbol ?? symbol ?? run.name ?? ""} · ${name.slice(2)} · tickratio`;
}

function draw() {
  const state = lost ?? data?.state ?? "waiting";
  drawHeader(state);
  drawMatches();
  const trouble = { alerts: lost ? [{ level: "error", text: LOST[lost], symbols: [] }] : [], warnings: [] };
  renew(document.getElementById("alerts"), alertsOf((!lost && data) || trouble, symbol === null));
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
    const answer = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const text = await answer.text();
    if (text === heard && !lost) return;
    if (answer.status === 401) lost = "refused";
    else [data, heard, lost] = [JSON.parse(text), text, null];
  } catch {
    lost = "disconnected";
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

filter.oninput = draw;
filter.onkeydown = ({ key }) => {
  if (key === "Enter") document.querySelector("#matches a")?.click();
};
setUpTheme(draw);
// The charts' library is large, so the numbers do not wait for it.
document.head.append(el("script", { src: "static/plotly.min.js", onload: draw }));
draw();
follow();
