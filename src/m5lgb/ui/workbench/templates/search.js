const resultLinks = () => [...byId("results").querySelectorAll("a")];

async function search() {
  const found = await ask("search", `search?q=${encodeURIComponent(byId("search").value)}`);
  if (!found) return;
  const shown = found.count > found.nodes.length ? `The largest ${found.nodes.length} of ` : "";
  const count = `${shown}${found.count.toLocaleString("en")} found, with forecast units`;
  byId("found").textContent = found.count ? count : "Nothing has that name.";
  // An answer may come after the arrow keys have gone into the list, and must not drop the focus.
  const place = resultLinks().indexOf(document.activeElement);
  fillList(byId("results"), found.nodes);
  if (place >= 0) (resultLinks()[place] ?? byId("search")).focus();
  byId("matches").hidden = !byId("finder").contains(document.activeElement);
}

async function steerSearch(event) {
  const stops = [byId("search"), ...resultLinks()];
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step) {
    event.preventDefault();
    byId("matches").hidden = false;
    stops[stops.indexOf(document.activeElement) + step]?.focus();
  } else if (event.key === "Escape") {
    byId("search").focus();
    byId("matches").hidden = true;
  } else if (event.key === "Enter" && event.target === byId("search")) {
    await search();
    resultLinks()[0]?.click();
  }
}

for (const kind of ["input", "focus"]) byId("search").addEventListener(kind, () => search().catch(failed));
byId("finder").addEventListener("keydown", (event) => steerSearch(event).catch(failed));
byId("results").addEventListener("click", () => (byId("matches").hidden = true));
for (const kind of ["click", "focusin"]) {
  addEventListener(kind, ({ target }) => byId("finder").contains(target) || (byId("matches").hidden = true));
}
