// Builds and renews the page. Text only ever enters as text nodes, so a feed's symbols cannot become markup.
"use strict";

const BASELINE = "last-order";
const MEASURES = ["side", "aggressiveness", "global"];
const CLASSES = ["passive sell", "aggressive sell", "passive buy", "aggressive buy"];
const NONE = "–";

// el("td.text.wrap", {title: "..."}, children). Attributes named on... are handlers; null and false are left out.
function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const isDrawing = tag === "svg" || tag === "polyline";
  const node = isDrawing ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  node.classList.add(...classes.filter(Boolean));
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else if (value != null && value !== false) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

// Changes only what differs, so that focus, selection, scrolling and what is unfolded outlast an update.
function renew(parent, children) {
  children.forEach((fresh, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName || old.id !== fresh.id) old.replaceWith(fresh);
    else if (old.nodeType === Node.TEXT_NODE) {
      if (old.data !== fresh.data) old.data = fresh.data;
    } else if (!(old.classList.contains("drawn") && fresh.classList.contains("drawn"))) {
      for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
      for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      for (const handler of ["onclick", "onchange", "oninput"]) old[handler] = fresh[handler];
      const value = fresh.value;
      renew(old, [...fresh.childNodes]);
      if (old.nodeName === "SELECT" && old.value !== value) old.value = value;
    }
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

const count = (value) => (value == null ? NONE : Math.round(value).toLocaleString("en-US"));
const decimal = (value, digits = 3) => (value == null ? NONE : value.toFixed(digits));
// Rounded twice, so that a tiny loss does not show as -0.0%.
const percent = (share, digits = 1) => (share == null ? NONE : `${Number((100 * share).toFixed(digits)).toFixed(digits)}%`);
const margin = (interval) => (interval ? ` ±${(50 * (interval[1] - interval[0])).toFixed(1)}` : "");
const significant = (value) => (value == null ? NONE : value.toLocaleString("en-US", { maximumSignificantDigits: 3 }));
const milliseconds = (ms) => (ms >= 1000 ? `${significant(ms / 1000)} s` : ms && ms < 1 ? `${significant(1000 * ms)} µs` : `${significant(ms)} ms`);
const likeliest = (probabilities) => probabilities.indexOf(Math.max(...probabilities));

function age(seconds) {
  if (seconds == null) return NONE;
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${unit}`;
}

const clocks = new Map();

// "2015-01-05 09:00:00.000" in the exchange's time.
function exchangeTime(nanoseconds, timeZone) {
  if (!clocks.has(timeZone)) {
    const two = "2-digit";
    const parts = { year: "numeric", month: two, day: two, hour: two, minute: two, second: two, fractionalSecondDigits: 3 };
    try {
      clocks.set(timeZone, new Intl.DateTimeFormat("sv-SE", { ...parts, timeZone }));
    } catch {
      clocks.set(timeZone, new Intl.DateTimeFormat("sv-SE", { ...parts, timeZone: "UTC" }));
    }
  }
  return clocks.get(timeZone).format(Math.floor((nanoseconds + 500) / 1e6)).replace(",", ".");
}

// A difference in points, with its sign as a shape too.
function lead(difference) {
  if (difference == null) return NONE;
  const [kind, mark] = difference > 0 ? ["up", "▲"] : difference < 0 ? ["down", "▼"] : ["", ""];
  return el(`span.${kind}`, `${mark} ${Math.abs(100 * difference).toFixed(1)}`);
}

// `groups` holds a title and a number of columns for each heading of a first row.
function table(selector, headings, rows, groups) {
  const above = groups && el("tr", groups.map(([title, colspan]) => el(title ? "th.group" : "td", { colspan }, title)));
  const head = headings.map((heading, index) => (typeof heading === "string" ? el(index ? "th" : "th.text", heading) : heading));
  return el("div.scroll", { tabindex: 0 }, el(selector, el("thead", above, el("tr", head)), el("tbody", rows)));
}

const card = (title, ...children) => el("section.card", el("h2", title), children);
const note = (...children) => el("p.note", children);
const facts = (pairs) => el("dl.facts", pairs.map(([name, ...value]) => el("div", el("dt", name), el("dd", value))));

function chooser(label, choices, chosen, choose) {
  const options = choices.map((choice) => el("option", { value: choice, selected: choice === chosen }, choice));
  return el("label", label, el("select", { name: label, onchange: (event) => choose(event.target.value) }, options));
}

// A browser may refuse storage, as in a sandboxed frame. A choice then lasts as long as the page.
function stored(storage, key, value) {
  try {
    return value === undefined ? window[storage].getItem(key) : window[storage].setItem(key, value);
  } catch {
    return null;
  }
}

// Follows the system until the button is pressed. Paper is light and narrow, and the charts must be drawn for it.
function setUpTheme(redraw) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const root = document.documentElement.dataset;
  let [chosen, isPrinting] = [stored("localStorage", "tickratio-theme"), false];
  const follow = () => (root.theme = isPrinting ? "paper" : chosen ?? (system.matches ? "dark" : "light"));
  system.onchange = () => (follow(), redraw());
  window.onbeforeprint = window.onafterprint = ({ type }) => {
    isPrinting = type === "beforeprint";
    system.onchange();
  };
  document.getElementById("theme").onclick = () => {
    chosen = root.theme === "dark" ? "light" : "dark";
    stored("localStorage", "tickratio-theme", chosen);
    system.onchange();
  };
  follow();
}
