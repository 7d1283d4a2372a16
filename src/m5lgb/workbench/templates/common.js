// Users' text reaches the page only through textContent, so it is never read as markup.
const byId = (id) => document.getElementById(id);
const page = document.body.dataset;

function element(tag, content = "", properties = {}) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...[content].flat());
  return made;
}

function units(value, signed = false) {
  if (value === null || value === undefined) return "";
  const digits = { maximumFractionDigits: Math.abs(value) < 10 ? 1 : 0 };
  return value.toLocaleString("en", { ...digits, signDisplay: signed ? "exceptZero" : "auto" });
}

function percent(share, signed = false) {
  const form = { style: "percent", maximumFractionDigits: 1, signDisplay: signed ? "exceptZero" : "auto" };
  return share === null ? "" : share.toLocaleString("en", form);
}

const day = (date) =>
  date ? new Date(date).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" }) : "";
const days = (first, last) => (first === last ? day(first) : `${day(first)} to ${day(last)}`);
const link = ({ node, label }) => (node === null ? element("span", label) : element("a", label, { href: `#${node}` }));

function fillList(list, nodes) {
  const item = (node) => element("li", element("a", [node.label, element("small", node.detail)], { href: `#${node.node}` }));
  list.replaceChildren(...nodes.map(item));
}

// A header that starts with "<" is of text, which lines up on the left.
function fillTable(table, header, rows) {
  const cell = (tag, content, at) => {
    const made = element(tag, content, { className: header[at].startsWith("<") ? "text" : "" });
    made.dataset.title = header[at].replace("<", "");
    return made;
  };
  table.hidden = !rows.length;
  table.tHead.replaceChildren(element("tr", header.map((title, at) => cell("th", title.replace("<", ""), at))));
  table.tBodies[0].replaceChildren(...rows.map((row) => element("tr", row.map((content, at) => cell("td", content, at)))));
}

// Enter and the arrow keys move along a column of inputs, as in a spreadsheet.
function input(name, value, label, changed) {
  const made = element("input", "", { name, value, ariaLabel: label, autocomplete: "off" });
  made.onchange = () => changed(made);
  made.onkeydown = (event) => {
    const step = { Enter: 1, ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const column = [...made.closest("table").querySelectorAll(`input[name=${name}]`)];
    made.blur();
    const next = column[column.indexOf(made) + step] ?? made;
    next.focus();
    next.select();
  };
  return made;
}

// What is typed outlasts a reload, for as long as the tab stays with the same sales.
const draft = JSON.parse(sessionStorage.getItem(page.sales)) ?? { edits: [], orders: {} };
const unsaved = () => draft.edits.length + Object.keys(draft.orders).length;

function tell(message, isError = false) {
  sessionStorage.setItem(page.sales, JSON.stringify(draft));
  const count = unsaved() ? `${unsaved()} unsaved ${unsaved() === 1 ? "change" : "changes"}` : "";
  byId("message").textContent = message || count;
  byId("bar").classList.toggle("error", isError);
  byId("bar").hidden = !(message || count);
  byId("save").hidden = byId("discard").hidden = !unsaved();
}

function failed(error) {
  const lost = error instanceof TypeError;
  tell(lost ? "There is no answer. Check that m5lgb view is still running." : error.message, true);
}

async function request(url, withDraft) {
  const headers = { "Content-Type": "application/json", "X-Token": page.token };
  const post = { method: "POST", body: JSON.stringify({ ...draft, version: page.version }) };
  const response = await fetch(url, withDraft ? { headers, ...post } : { headers });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: "This page is out of date. Reload it." }));
  throw Object.assign(new Error(error), { status: response.status });
}

// Gives null for an answer that a later question of its kind has overtaken.
const latest = {};
async function ask(kind, url, withDraft = false) {
  const turn = (latest[kind] = Symbol());
  const answer = await (await request(url, withDraft)).json();
  return latest[kind] === turn ? answer : null;
}

// Plotly is large, so the page does not wait for it.
async function chart(id, traces, layout) {
  while (!window.Plotly) await new Promise((resolve) => setTimeout(resolve, 30));
  if (innerWidth > 700) return draw(byId(id), traces, layout);
  const legend = { orientation: "h", x: 0, y: -0.18, yanchor: "top", font: { size: 10 }, itemwidth: 30 };
  const axes = { xaxis: { ...layout.xaxis, rangeslider: { visible: false }, nticks: 4, tickangle: 0 }, yaxis: { ...layout.yaxis, title: null } };
  const price = layout.yaxis3 && { yaxis3: { ...layout.yaxis3, title: null } };
  return draw(byId(id), traces, { ...layout, ...axes, ...price, legend, margin: { l: 0, r: 0, t: 6, b: 0 }, dragmode: false });
}
