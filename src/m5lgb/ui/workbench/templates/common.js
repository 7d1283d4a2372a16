// Users' text reaches the page only through textContent, so it is never read as markup.
const byId = (id) => document.getElementById(id);
const page = document.body.dataset;
const NO_ANSWER = "There is no answer. Check that m5lgb view is still running.";
let plan = JSON.parse(page.status); // as the server last told of it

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
const named = ({ label, name }) => (name ? `${label} · ${name}` : label);
const link = (one) => (one.node === null ? element("span", one.label) : element("a", named(one), { href: `#${one.node}` }));

function fillList(list, nodes) {
  const item = (node) => element("li", element("a", [named(node), element("small", node.detail)], { href: `#${node.node}` }));
  list.replaceChildren(...nodes.map(item));
}

// A header that starts with "<" is of text, which lines up on the left.
function fillTable(table, header, rows) {
  const cell = (tag, content, at) => {
    const made = element(tag, content, { className: header[at].startsWith("<") ? "text" : "" });
    made.dataset.title = header[at].replace("<", "");
    return made;
  };
  const inUse = document.activeElement;
  table.hidden = !rows.length;
  table.tHead.replaceChildren(element("tr", header.map((title, at) => cell("th", title.replace("<", ""), at))));
  table.tBodies[0].replaceChildren(...rows.map((row) => element("tr", row.map((content, at) => cell("td", content, at)))));
  showBar(); // which marks the new fields
  // Typing goes on in the field that takes the old one's place.
  const fields = [...table.querySelectorAll("input")].filter(({ name }) => name === inUse.name);
  const heir = fields.find(({ dataset }) => dataset.id === inUse.dataset.id) ?? fields.find(({ ariaLabel }) => ariaLabel === inUse.ariaLabel);
  heir?.focus({ preventScroll: true });
  heir?.setSelectionRange(inUse.selectionStart, inUse.selectionEnd);
}

function fillPager(pager, { page: at, size, count }, go) {
  const [back, text, on] = pager.children;
  pager.hidden = count <= size;
  text.textContent = `${units(at * size + 1)} to ${units(Math.min((at + 1) * size, count))} of ${units(count)}`;
  Object.assign(back, { disabled: at === 0, onclick: () => go(at - 1).catch(failed) });
  Object.assign(on, { disabled: (at + 1) * size >= count, onclick: () => go(at + 1).catch(failed) });
}

// Every keystroke goes into the draft. Its effect is asked for when the field is left.
// Enter and the arrow keys move along a column of inputs, as in a spreadsheet.
let isEffectDue = false;
function input(id, properties, typed, left) {
  const made = element("input", "", { ...properties, autocomplete: "off" });
  const { name } = made;
  made.dataset.id = id;
  made.oninput = () => {
    isEffectDue = true;
    typed(made.value);
  };
  made.onblur = () => {
    if (isEffectDue) Promise.all([left(), check()]).catch(failed);
    isEffectDue = false;
  };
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

async function request(url, withDraft) {
  const headers = { "Content-Type": "application/json", "X-Token": page.token };
  const post = withDraft && { method: "POST", body: JSON.stringify(postedDraft()) };
  const response = await fetch(url, { headers, ...post });
  if (response.ok) return response;
  const { error, problems } = await response.json().catch(() => ({ error: "This page is out of date. Reload it." }));
  throw Object.assign(new Error(error), { status: response.status, problems });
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
