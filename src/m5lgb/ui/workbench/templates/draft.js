// What is typed and not yet saved. It outlasts a reload, and belongs to one week of one plan.
// An edit or an order has an `id`, which its fields carry too, and `over`: what it was typed over.
const emptyDraft = () => ({ version: plan.version, day: plan.day, edits: [], orders: [] });
let draft = JSON.parse(sessionStorage.getItem(page.plan)) ?? emptyDraft();
let problems = [];
let said = { message: "", isError: false };

const typedChanges = () => [...draft.edits, ...draft.orders];
const isStranded = () => draft.version !== plan.version || plan.read_only;
const inForce = () => (isStranded() ? emptyDraft() : draft);

function postedDraft() {
  const { version, edits, orders } = inForce();
  const byRow = (name) => Object.fromEntries(orders.map((order) => [order.row, order[name]]));
  return { version, edits: edits.map(({ label, ...edit }) => edit), orders: byRow("value"), orders_over: byRow("over") };
}

const rowId = ({ keys, start, end }) => JSON.stringify([Object.entries(keys).sort(), start, end]);
const editId = (edit) => rowId(edit) + JSON.stringify(edit.over && [edit.over.value, edit.over.note]);

// Amounts apply in the order in which they were typed, so a note must keep its edit's place.
function putEdit(edit, movesLast) {
  const at = draft.edits.findIndex(({ id }) => id === edit.id);
  const isIdle = edit.value === null && edit.note === null;
  if (at >= 0) draft.edits.splice(at, 1);
  if (!isIdle) draft.edits.splice(movesLast || at < 0 ? draft.edits.length : at, 0, edit);
  changed(edit.id);
}

function drop(id) {
  for (const kind of ["edits", "orders"]) draft[kind] = draft[kind].filter((one) => one.id !== id);
  changed(id);
}

function changed(id) {
  problems = problems.filter((problem) => problem.id !== id);
  latest.check = null; // an answer on its way is about an older draft
  tell();
}

async function check() {
  const answer = typedChanges().length ? await ask("check", "check", true) : { problems: [] };
  if (answer) problems = answer.problems;
  showBar();
}

function tell(message = "", isError = false) {
  said = { message, isError };
  sessionStorage.setItem(page.plan, JSON.stringify(draft));
  showBar();
}

function failed(error) {
  problems = error.problems ?? problems;
  tell(error instanceof TypeError ? NO_ANSWER : error.message, true);
}

function showBar() {
  const count = typedChanges().length;
  const stranded = count > 0 && isStranded();
  const pending = count ? `${count} unsaved ${count === 1 ? "change" : "changes"}` : "";
  const text = stranded ? `${pending}, typed before the plan moved on. Typed orders end with their week.` : said.message || pending;
  if (byId("message").textContent !== text) byId("message").textContent = text;
  byId("bar").classList.toggle("error", said.isError || stranded || problems.length > 0);
  byId("bar").hidden = !text;
  byId("discard").hidden = !count;
  byId("save").hidden = !count || stranded;
  byId("carry").hidden = !(stranded && draft.edits.length && !plan.read_only);
  const strandedItem = ({ label, value, note }) => element("li", `${label}: ${[value, note].filter(Boolean).join(", ") || "cleared"}`);
  const items = stranded ? typedChanges().map(strandedItem) : problems.map(problemItem);
  // The same list stays in place, or a click on one of its buttons would be lost.
  const texts = (nodes) => [...nodes].map((node) => node.textContent).join();
  if (texts(items) !== texts(byId("problems").children)) byId("problems").replaceChildren(...items);
  for (const field of document.querySelectorAll("input[data-id]")) {
    const isMarked = problems.some(({ id, field: name }) => id === field.dataset.id && (name === "note") === (field.name === "note"));
    field.ariaInvalid = isMarked ? "true" : null;
    field.disabled = plan.read_only || stranded;
  }
}

function problemItem({ id, label, message, insisting }) {
  const answer = (title, act) => {
    const onclick = async () => {
      act();
      await redraw();
      (byId("problems").querySelector("button") ?? byId("save")).focus();
    };
    return element("button", title, { onclick });
  };
  const insist = () => {
    const one = Object.assign(typedChanges().find((other) => other.id === id), insisting);
    if (one.keys) one.id = editId(one);
    changed(id);
  };
  const [yes, no] = insisting && "over" in insisting ? ["Keep mine", "Keep theirs"] : ["It is meant", "Drop it"];
  const answers = [...(insisting ? [answer(yes, insist)] : []), answer(no, () => drop(id))];
  return element("li", [element("span", [element("strong", `${label}: `), message]), ...answers]);
}

async function startDraft(edits, message) {
  [draft, problems] = [{ ...emptyDraft(), edits }, []];
  tell(message);
  await redraw();
}

// Corrected sales make a new run of the same week, whose series may have other rows.
// The page shows that run only once the draft has moved to it, or a save would be passed over.
async function followPlan(status) {
  const { version, day, read_only } = status;
  if (draft.version === version || draft.day !== day || read_only) return showStatus(status);
  const rowOf = async ({ series }) => (await (await request(`row?keys=${encodeURIComponent(JSON.stringify(series))}`)).json()).row;
  const asked = JSON.stringify(draft);
  const rows = await Promise.all(draft.orders.map(rowOf));
  if (asked !== JSON.stringify(draft) || isSaving) return; // The next look at the plan tries again.
  if (!rows.includes(-1)) draft = { ...draft, version, orders: draft.orders.map((order, at) => ({ ...order, row: rows[at], id: `order ${rows[at]}` })) };
  showStatus(status);
  tell();
}

let isSaving = false;
async function save() {
  if (!typedChanges().length || isStranded() || isSaving) return;
  // Nothing is typed meanwhile, since it would be taken for saved. The focus stays where it is.
  isSaving = true;
  tell("Saving…");
  try {
    const saved = await ask("save", "save", true);
    latest.status = null;
    showStatus(saved);
    await startDraft([], "Saved.");
  } catch (error) {
    failed(error);
  }
  isSaving = false;
}

byId("save").onclick = save;
byId("discard").onclick = () => isSaving || startDraft([]);
byId("carry").onclick = () => startDraft(draft.edits);
addEventListener("beforeinput", (event) => isSaving && event.target.dataset.id && event.preventDefault());
addEventListener("beforeunload", (event) => typedChanges().length && event.preventDefault());
