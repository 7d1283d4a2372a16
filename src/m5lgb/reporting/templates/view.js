// Users' text reaches the page only through textContent, so it is never read as markup.
const byId = (id) => document.getElementById(id);

function element(tag, text) {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

function link({ node, label }) {
  return Object.assign(element("a", label), { href: `#${node}` });
}

function fillList(list, nodes) {
  const item = (node) => {
    const [row, anchor] = [element("li", ""), link(node)];
    anchor.append(element("small", node.detail));
    row.append(anchor);
    return row;
  };
  list.replaceChildren(...nodes.map(item));
}

// Gives null for an answer that a later question of its kind has overtaken.
const latest = {};
async function ask(kind, url) {
  const turn = (latest[kind] = Symbol());
  const response = await fetch(url);
  if (!response.ok) throw new Error(response.statusText);
  const answer = await response.json();
  return latest[kind] === turn ? answer : null;
}

function failed() {
  byId("facts").textContent = "This cannot be shown. Check the address, and that m5lgb view is still running.";
}

async function search() {
  const query = byId("search").value;
  const found = await ask("search", `search?q=${encodeURIComponent(query)}`);
  if (!found) return;
  const shown = found.count > found.nodes.length ? `The largest ${found.nodes.length} of ` : "";
  const count = `${shown}${found.count.toLocaleString("en")} found, with forecast units`;
  byId("found").textContent = found.count ? count : "Nothing has that name.";
  fillList(byId("results"), found.nodes);
}

function showOrder(order) {
  const [table, advice] = byId("order").querySelectorAll("table, p");
  [table.hidden, advice.hidden] = [!order, Boolean(order)];
  if (!order) return;
  table.rows[0].replaceChildren(...order.header.map((name) => element("th", name)));
  table.rows[1].replaceChildren(...order.rows[0].map((cell) => element("td", cell)));
}

function showParts(splits) {
  const picker = byId("split");
  const title = ({ name, count, nodes }) =>
    `${name} (${count > nodes.length ? `the largest ${nodes.length} of ` : ""}${count.toLocaleString("en")})`;
  byId("parts").hidden = !splits.length;
  picker.replaceChildren(...splits.map((split) => element("option", title(split))));
  picker.onchange = () => fillList(byId("children"), splits[picker.selectedIndex]?.nodes ?? []);
  picker.onchange();
}

async function show() {
  const node = await ask("node", `node/${Number(location.hash.slice(1)) || 0}`);
  if (!node) return;
  draw(byId("fan"), node.chart.traces, node.chart.layout);
  draw(byId("drivers"), node.drivers.traces, node.drivers.layout);
  byId("facts").textContent = node.facts.join(" ");
  const lead = node.parents.length ? [element("span", "Part of")] : [];
  byId("parents").replaceChildren(...lead, ...node.parents.map(link));
  showOrder(node.order);
  showParts(node.splits);
  byId("label").textContent = node.label;
  for (const anchor of document.querySelectorAll("aside a")) {
    anchor.toggleAttribute("aria-current", anchor.hash === (location.hash || "#0"));
  }
  scrollTo(0, 0);
}

byId("search").addEventListener("input", () => search().catch(failed));
byId("search").addEventListener("keydown", async (event) => {
  if (event.key !== "Enter") return;
  await search();
  byId("results").querySelector("a")?.click();
});
addEventListener("hashchange", () => show().catch(failed));
Promise.all([show(), search()]).catch(failed);
