async function showAttention(kind = "") {
  const shown = await ask("attention", `attention?kind=${encodeURIComponent(kind)}`);
  if (!shown) return;
  byId("last-week").textContent = shown.review.join(" ");
  const card = (one) => {
    const content = [element("strong", units(one.count)), one.title, element("small", `${units(one.stake)} at stake`)];
    const onclick = async () => {
      await showAttention(one.kind === kind ? "" : one.kind).catch(failed);
      byId("kinds").children[shown.kinds.indexOf(one)].focus();
    };
    return element("button", content, { onclick, ariaPressed: String(one.kind === kind) });
  };
  byId("kinds").replaceChildren(...shown.kinds.map(card));
  const row = (one) => [link(one), one.title, one.detail, units(one.stake)];
  fillTable(byId("exceptions"), ["<Series", "<What", "<Why", shown.stake], shown.rows.map(row));
  byId("calm").textContent = [
    !shown.rows.length && "Nothing needs a look.",
    !shown.has_orders && "Stock-outs and excess show here once m5lgb stock has your positions.",
    !shown.review.length && "Surprises show here once m5lgb update has newer sales.",
  ].filter(Boolean).join(" ");
}

const filters = {};
const ordersAddress = () => `orders?${new URLSearchParams(filters)}`;

async function showOrders() {
  const shown = await ask("orders", ordersAddress(), true);
  if (!shown) return;
  byId("controls").hidden = !shown.rows;
  if (!shown.rows) return void (byId("ordered").textContent = "There are no orders yet: m5lgb stock makes them.");
  if (!byId("filters").children.length) byId("filters").append(...Object.entries(shown.filters).map(filter));
  const supplier = shown.filters.Supplier ? ["<Supplier"] : [];
  const header = ["<Series", ...supplier, "In stock", "On its way", "Runs out", "Arrives", "Order", "<Limited by"];
  const row = (one) => [
    link(one),
    ...supplier.map(() => one.supplier ?? ""),
    one.stock_known === false ? "not known" : units(one.on_hand),
    units(one.on_order),
    element("span", day(one.stockout_date), { className: one.stockout_date < one.delivery_date ? "late" : "" }),
    day(one.delivery_date),
    Object.assign(input("order", one.order ?? "", `Order of ${one.label}`, (field) => setOrder(one.row, field)), { inputMode: "decimal" }),
    one.limit,
  ];
  fillTable(byId("worklist"), header, shown.rows.map(row));
  showOrdered(shown);
}

function showOrdered({ units: ordered, value, count, rows }) {
  byId("ordered").textContent = [
    value === null || value === ordered ? `${units(ordered)} units.` : `${units(ordered)} units, worth ${units(value)}.`,
    count > rows.length && `These are the ${rows.length} most urgent of ${units(count)} lines. The download has all.`,
    draft.edits.length && "Your changes to the forecast reach this list when you save.",
  ].filter(Boolean).join(" ");
}

function filter([title, values]) {
  const options = [element("option", "all", { value: "" }), ...values.map((value) => element("option", value, { value }))];
  const picker = element("select", options);
  picker.onchange = () => {
    filters[title] = picker.value;
    showOrders().catch(failed);
  };
  return element("label", [title, picker]);
}

function setOrder(row, field) {
  const isNumber = /^\d{1,12}(\.\d+)?$/.test(field.value.trim());
  field.ariaInvalid = String(!isNumber);
  if (!isNumber) return tell("An order is a number of units, such as 24 or 0.", true);
  draft.orders[row] = Number(field.value);
  tell();
  ask("orders", ordersAddress(), true).then((shown) => shown && showOrdered(shown), failed);
}

byId("download").onclick = async () => {
  const file = await request(`${ordersAddress()}&download=1`, true).then((response) => response.blob(), failed);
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
    ...names.map((name) => `${percent(forecasts[name].wape)} (${percent(forecasts[name].bias, true)})`),
  ];
  fillTable(byId("weeks"), ["<Error (bias)", ...names.map((name) => FORECASTS[name][0])], reviews.map(week).reverse());
  const judged = reviews.flatMap((review) => review.overrides).filter((row) => row.helped !== null).reverse();
  const change = (row) => [row.series, days(row.start, row.end), row.change, row.note, verdict(row), units(row.error_with), units(row.error_without)];
  fillTable(byId("changes"), ["<Series", "<Dates", "<Change", "<Note", "<Verdict", "Missed by", "The model missed by"], judged.map(change));
  byId("judged").hidden = !judged.length;
  const traces = (measure) => names.map((key) => {
    const [name, color, dash] = FORECASTS[key];
    const y = reviews.map((review) => review.forecasts[key][measure]);
    return { name, y, x: reviews.map((review) => review.last_date), mode: "lines+markers", line: { color, dash } };
  });
  const xaxis = { tickformat: "%-d %b", ...(reviews.length < 7 && { tickvals: reviews.map((review) => review.last_date) }) };
  const layout = () => ({ hovermode: "x unified", xaxis: { ...xaxis }, yaxis: { tickformat: ".1~%", rangemode: "tozero" } });
  if (reviews.length) return () => Promise.all([chart("errors", traces("wape"), layout()), chart("biases", traces("bias"), layout())]);
}
