const listing = { kind: "", sort: "stake", page: 0 };

async function showAttention(changes = {}) {
  const shown = await ask("attention", `attention?${new URLSearchParams(Object.assign(listing, changes))}`);
  if (!shown) return;
  if (listing.kind && !shown.count) return showAttention({ kind: "", page: 0 });
  byId("last-week").textContent = shown.review.join(" ");
  const card = (one, at) => {
    const content = [element("strong", units(one.count)), one.title, element("small", `${units(one.stake)} at stake`)];
    const onclick = async () => {
      await showAttention({ kind: one.kind === listing.kind ? "" : one.kind, page: 0 }).catch(failed);
      byId("kinds").children[at].focus();
    };
    return element("button", content, { onclick, ariaPressed: String(one.kind === listing.kind) });
  };
  byId("kinds").replaceChildren(...shown.kinds.map(card));
  const row = (one) => [link(one), one.title, one.detail, units(one.stake)];
  fillTable(byId("exceptions"), ["<Series", "<What", "<Why", shown.stake], shown.rows.map(row));
  fillPager(byId("more-exceptions"), shown, (page) => showAttention({ page }));
  byId("sort").parentNode.hidden = !shown.count;
  const isCalm = !shown.count && !shown.unchecked.length;
  byId("calm").textContent = isCalm ? "Nothing needs a look." : shown.unchecked.join(" ");
}

byId("sort").onchange = ({ target }) => showAttention({ sort: target.value, page: 0 }).catch(failed);

const FILTERS = { supplier: "Supplier", store: "Store", abc_class: "Class" };
const choice = {};
const chosen = () => new URLSearchParams(Object.entries(choice).filter(([, value]) => value !== null));

async function showOrders(changes = {}) {
  Object.assign(choice, changes);
  latest.ordered = null;
  const shown = await ask("orders", `orders?${chosen()}`, true);
  if (!shown) return;
  byId("controls").hidden = !shown.rows;
  if (!shown.rows) {
    byId("worklist").hidden = byId("more-orders").hidden = true;
    return void (byId("ordered").textContent = shown.advice);
  }
  showFilters(shown.filters);
  const supplier = shown.filters.supplier ? ["<Supplier"] : [];
  const header = ["<Series", ...supplier, "In stock", "On its way", "Runs out", "Arrives", "Order", "<Limited by"];
  const row = (one) => [
    link(one),
    ...supplier.map(() => one.supplier ?? ""),
    one.stock_known === false ? "not known" : units(one.on_hand),
    units(one.on_order),
    element("span", day(one.stockout_date), { className: one.stockout_date < one.delivery_date ? "late" : "" }),
    day(one.delivery_date),
    orderField(one),
    one.limit || (one.stock_known === false && one.order_up_to !== null ? `stock up to ${units(one.order_up_to)}` : ""),
  ];
  fillTable(byId("worklist"), header, shown.rows.map(row));
  fillPager(byId("more-orders"), shown, (page) => showOrders({ page }));
  showOrdered(shown);
}

// An empty field is the model's to fill.
function orderField({ row, keys, label, order, typed: saved }) {
  const id = `order ${row}`;
  const edit = inForce().orders.find((one) => one.id === id);
  const over = edit ? edit.over : saved;
  const typed = (value) => {
    const isSame = value.trim() === String(over ?? "");
    draft.orders = [...draft.orders.filter((one) => one.id !== id), ...(isSame ? [] : [{ id, row, series: keys, value, over, label: `Order of ${label}` }])];
    changed(id);
  };
  const askTotal = async () => {
    const shown = await ask("ordered", `orders?${chosen()}`, true);
    if (shown?.rows) showOrdered(shown);
  };
  const placeholder = saved === null && !edit ? (order ?? "") : "model's";
  const properties = { name: "order", value: edit?.value ?? order ?? "", placeholder, ariaLabel: `Order of ${label}`, inputMode: "decimal" };
  return input(id, properties, typed, askTotal);
}

function showOrdered({ units: ordered, value, count, unknown, shares_money }) {
  byId("ordered").textContent = [
    value === null || value === ordered ? `${units(ordered)} units.` : `${units(ordered)} units, worth ${units(value)}.`,
    !count && "No line is listed.",
    unknown && `The stock of ${units(unknown)} series is not known, so among all lines they have only a level to stock up to.`,
    shares_money && inForce().orders.length && "The other lines make way under the spend limit when you save.",
    inForce().edits.length && "Your changes to the forecast reach this list when you save.",
  ].filter(Boolean).join(" ");
}

function showFilters(filters) {
  if (byId("filters").dataset.shows === JSON.stringify(filters)) return;
  byId("filters").dataset.shows = JSON.stringify(filters);
  const filter = ([name, given]) => {
    const values = [...new Set([null, ...given, choice[name] ?? null])];
    const picker = element("select", values.map((value) => element("option", value === null ? "all" : value || "(none)")));
    picker.selectedIndex = values.indexOf(choice[name] ?? null);
    picker.onchange = () => showOrders({ [name]: values[picker.selectedIndex], page: 0 }).catch(failed);
    return element("label", [`${FILTERS[name]} `, picker]);
  };
  byId("filters").replaceChildren(...Object.entries(filters).map(filter));
}

for (const name of ["lines", "find"]) byId(name).oninput = ({ target }) => showOrders({ [name]: target.value, page: 0 }).catch(failed);

byId("download").onclick = async () => {
  const file = await request(`orders.csv?${chosen()}`, true).then((response) => response.blob(), failed);
  if (file) element("a", "", { href: URL.createObjectURL(file), download: "orders.csv" }).click();
};

const FORECASTS = {
  plan: ["With your changes", "#1f5fa8", "solid"],
  model: ["Model alone", "#d9730d", "dot"],
  naive: ["Repeating the last season", "#7b8794", "solid"],
};

async function showAccuracy() {
  const { reviews } = (await ask("accuracy", "accuracy")) ?? { reviews: [] };
  [byId("no-record").hidden, byId("record").hidden] = [reviews.length > 0, !reviews.length];
  const names = Object.keys(FORECASTS);
  const week = ({ first_date, last_date, forecasts }) => [
    days(first_date, last_date),
    ...names.map((name) => forecasts[name]).map(({ wape, bias }) => (wape === null ? "no sales" : `${percent(wape)} (${percent(bias, true)})`)),
  ];
  fillTable(byId("weeks"), ["<Error (bias)", ...names.map((name) => FORECASTS[name][0])], reviews.map(week).reverse());
  const judged = reviews.flatMap((review) => review.overrides).filter((row) => row.helped !== null).reverse();
  const change = (row) => [row.series, days(row.start, row.end), row.change, row.note, verdict(row), units(row.error_with), units(row.error_without)];
  fillTable(byId("changes"), ["<Series", "<Dates", "<Change", "<Note", "<Verdict", "Missed by", "Without it"], judged.map(change));
  byId("judged").hidden = !judged.length;
  const traces = (measure) => names.map((key) => {
    const [name, color, dash] = FORECASTS[key];
    const y = reviews.map((review) => review.forecasts[key][measure]);
    return { name, y, x: reviews.map((review) => review.last_date), mode: "lines+markers", line: { color, dash } };
  });
  const xaxis = { tickformat: "%-d %b", ...(reviews.length < 7 && { tickvals: reviews.map((review) => review.last_date) }) };
  const layout = () => ({ hovermode: "x unified", xaxis: { ...xaxis }, yaxis: { tickformat: ".1~%", rangemode: "tozero" } });
  byId("error-charts").hidden = reviews.every((review) => review.forecasts.plan.wape === null);
  if (!byId("error-charts").hidden) return () => Promise.all([chart("errors", traces("wape"), layout()), chart("biases", traces("bias"), layout())]);
}
