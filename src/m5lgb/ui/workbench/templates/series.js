const gridAddress = () => `grid/${location.hash.slice(1)}/${byId("by").value}`;
let seriesChart, unsavedMeans;

async function showSeries(id) {
  const [node] = await Promise.all([ask("node", `node/${id}`), showGrid()]);
  if (!node) return;
  byId("label").textContent = node.label;
  byId("name").textContent = node.name;
  byId("facts").textContent = node.facts.join(" ");
  seriesChart = node.chart;
  const lead = node.parents.length ? [element("span", "Part of")] : [];
  byId("parents").replaceChildren(...lead, ...node.parents.map(link));
  byId("verdicts").replaceChildren(...node.verdicts.map((row) => element("li", verdictSentence(row))));
  byId("driver-note").textContent = node.drivers.note;
  showOrder(node);
  showParts(node.splits);
  return () => Promise.all([drawSeries(), chart("drivers", node.drivers.traces, node.drivers.layout)]);
}

function drawSeries() {
  const line = { color: "#b45309", dash: "dash" };
  const unsaved = unsavedMeans ? [{ ...unsavedMeans, name: "Not saved yet", mode: "lines+markers", line }] : [];
  const { traces, layout } = seriesChart;
  const top = Math.max(layout.yaxis.range[1], 1.12 * Math.max(0, ...(unsavedMeans?.y ?? [])));
  return chart("fan", [...traces, ...unsaved], { ...layout, yaxis: { ...layout.yaxis, range: [0, top] } });
}

const verdict = (row) => (row.error_with === row.error_without ? "made no difference" : row.helped ? "helped" : "did not help");

function verdictSentence(row) {
  const what = `${days(row.start, row.end)}: ${row.change}${row.note && ` (${row.note})`}`;
  return `${what} ${verdict(row)}. The forecast missed by ${units(row.error_with)} units with it, and by ${units(row.error_without)} without.`;
}

function showOrder({ order, advice }) {
  const [list, none] = byId("order").querySelectorAll("dl, p");
  none.textContent = advice;
  const pair = (title, at) => element("div", [element("dt", title), element("dd", order.rows[0][at])]);
  list.replaceChildren(...(order?.header.map(pair) ?? []));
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

async function showGrid() {
  latest.effect = null;
  const grid = await ask("grid", gridAddress(), true);
  if (!grid) return;
  const header = ["<Period", "Last year", "Sold", "Model", "Your change", "Forecast", "<Note"];
  fillTable(byId("grid"), header, grid.lines.flatMap((line) => gridRows(grid.keys, line)));
  showEffect(grid);
}

// A period has a row for each saved override, and for an edit that was typed over something else.
function gridRows(keys, line) {
  const past = [line.label, units(line.last_year), units(line.sales)];
  if (line.model === undefined) return [[...past, "", "", "", ""]];
  const place = { keys, start: line.start, end: line.end };
  const typed = inForce().edits.filter((edit) => rowId(edit) === rowId(place));
  const overs = [...line.changes, ...typed.map((edit) => edit.over)];
  const edits = new Map((overs.length ? overs : [null]).map((over) => [editId({ ...place, over }), over]));
  return [...edits].map(([id, over], at) => {
    const [value, note] = editFields({ ...place, id, over }, line, at ? `${line.label}, change ${at + 1}` : line.label);
    const forecast = element("output");
    forecast.dataset.start = line.start;
    return at ? ["and", "", "", "", value, "", note] : [...past, units(line.model), value, forecast, note];
  });
}

const isTotal = (text) => /^\d/.test(text);

function editFields(blank, line, period) {
  const saved = blank.over ?? { value: "", note: "" };
  const edit = () => inForce().edits.find(({ id }) => id === blank.id) ?? { ...blank, value: null, note: null };
  const field = (name, properties) => {
    const typed = (text) => {
      // A total that is typed again counts, since other changes may have moved it.
      const isSame = text.trim() === saved[name] && !(name === "value" && isTotal(text));
      const label = `${byId("label").textContent}, ${line.label}`;
      putEdit({ ...edit(), label, [name]: isSame ? null : text }, name === "value");
    };
    return input(blank.id, { name, value: edit()[name] ?? saved[name], ...properties }, typed, askEffect);
  };
  return [field("value", { ariaLabel: `Your change for ${period}` }), field("note", { ariaLabel: `Note for ${period}`, placeholder: "Why?" })];
}

async function askEffect() {
  const address = gridAddress();
  const grid = byId("series").hidden || !/^#\d+$/.test(location.hash) ? null : await ask("effect", address, true);
  if (!grid || address !== gridAddress()) return;
  showEffect(grid);
  drawSeries();
  // On a phone the table of effects is out of sight.
  const { order } = grid;
  if (order && order.after !== order.before && !said.message) {
    tell(`Order: ${units(order.before)} → ${order.exact ? "" : "about "}${units(order.after)}. Not saved yet.`);
  }
}

// The inputs stay as they are, so that typing can go on meanwhile.
function showEffect({ lines, totals, order, others, unsaved }) {
  for (const output of byId("grid").querySelectorAll("output")) {
    const line = lines.find(({ start }) => start === output.dataset.start);
    if (!line) continue;
    const field = output.closest("tr").querySelector("input");
    const isMoved = isTotal(field.value) && Math.abs(field.value.replaceAll(",", "") - line.forecast) > 0.5;
    output.replaceChildren(units(line.forecast), isMoved ? element("small", "moved by a later change") : "");
    output.classList.toggle("changed", Math.abs(line.forecast - line.model) > 0.005);
  }
  unsavedMeans = unsaved;
  byId("unsaved").textContent = unsaved ? `With your unsaved changes: ${units(totals[0].after)} units.` : "";
  const row = ({ label, before, after }) => {
    const change = Math.abs(after - before) < 0.05 ? "" : units(after - before, true);
    return [label, units(after), element("span", change, { className: "changed" })];
  };
  const ordered = order ? [{ ...order, label: order.exact ? "Its order" : "Its order, roughly" }] : [];
  fillTable(byId("totals"), ["<", "Units", "Unsaved"], [totals[0], ...ordered, ...totals.slice(1)].map(row));
  byId("others").replaceChildren(...others.map(otherChange));
}

function otherChange({ text, keys, start, end, over }) {
  const onclick = async () => {
    const edit = { keys, start, end, over, label: text, value: "", note: "" };
    const id = editId(edit);
    over ? putEdit({ ...edit, id }) : drop(id);
    await Promise.all([askEffect(), check()]).catch(failed);
    (byId("others").querySelector("button") ?? byId("by")).focus();
  };
  const remove = element("button", "Remove", { onclick, ariaLabel: `Remove ${text}`, hidden: isStranded() });
  return element("li", [`Also changed: ${text} `, remove]);
}

byId("by").onchange = () => showGrid().catch(failed);
