// Each page fills itself while hidden. It may give back what draws its charts, once it has a width.
const PAGES = { attention: showAttention, orders: showOrders, accuracy: showAccuracy };
const WORK = { tables: "Working out the orders…", files: "Writing the files…" };
const POLL = 2000; // milliseconds between looks at the plan, and a quarter of that during work on it

async function show({ stay = false } = {}) {
  const address = location.hash.slice(1) || "attention";
  let name = /^\d{1,15}$/.test(address) ? "series" : Object.hasOwn(PAGES, address) ? address : "missing";
  let drawCharts;
  try {
    drawCharts = await (name === "series" ? showSeries(address) : PAGES[name]?.());
  } catch (error) {
    if (error.status !== 404) return failed(error);
    name = "missing";
  }
  if (address !== (location.hash.slice(1) || "attention")) return;
  for (const article of document.querySelectorAll("article")) article.hidden = article.id !== name;
  for (const tab of byId("tabs").children) tab.ariaCurrent = tab.hash === (name === "series" ? "#0" : `#${name}`) ? "page" : null;
  if (!stay && document.activeElement !== byId("search")) byId(name).querySelector("h1").focus({ preventScroll: true });
  if (!stay) scrollTo(0, 0);
  drawCharts?.();
}

const redraw = () => Promise.all([show({ stay: true }), check().catch(failed)]);

function showStatus(status) {
  plan = status;
  if (!typedChanges().length) draft = emptyDraft();
  document.title = `${plan.title} · ${plan.folder} · m5lgb`;
  for (const name of ["title", "subtitle", "folder"]) byId(name).textContent = plan[name];
  byId("read-only").hidden = !plan.read_only;
  byId("working").textContent = WORK[plan.working_on] ?? "";
  byId("failure").textContent = plan.failure ? `Your changes are saved, but the orders and files do not show them yet. ${plan.failure}` : "";
  showBar();
}

// Another window's saves, new orders and a new week all show without a reload.
async function poll() {
  try {
    const [before, status] = [plan, await ask("status", "status")];
    if (!status || isSaving) return;
    if (said.fromPoll) tell();
    await followPlan(status);
    if (plan.version !== before.version) await followNode();
    if (JSON.stringify([plan.version, plan.shows]) !== JSON.stringify([before.version, before.shows])) await redraw();
  } catch (error) {
    failed(error);
    said.fromPoll = true;
  } finally {
    setTimeout(poll, plan.working_on ? POLL / 4 : POLL);
  }
}

// A new week may have other series, and so numbers them afresh.
async function followNode() {
  if (byId("series").hidden) return;
  const label = byId("label").textContent;
  const { nodes } = await (await request(`search?q=${encodeURIComponent(label)}`)).json();
  history.replaceState(null, "", `#${nodes.find((node) => node.label === label)?.node ?? "attention"}`);
}

addEventListener("keydown", (event) => {
  if (event.key === "s" && (event.ctrlKey || event.metaKey)) save();
  else if (event.key === "/" && !event.target.matches("input")) byId("search").select(), byId("search").focus();
  else return;
  event.preventDefault();
});
addEventListener("hashchange", () => {
  document.activeElement.blur();
  tell();
  show();
});
showStatus(plan);
followPlan(plan).catch(failed).then(() => Promise.all([show(), check()])).catch(failed);
setTimeout(poll, POLL);
