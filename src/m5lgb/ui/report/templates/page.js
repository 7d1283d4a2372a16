for (const element of document.querySelectorAll(".chart")) {
  const { traces, layout } = JSON.parse(element.nextElementSibling.textContent);
  draw(element, traces, layout);
}

const picker = document.getElementById("picker");
if (picker) {
  const { kinds, charts, layout } = JSON.parse(document.getElementById("series").textContent);
  const show = () => {
    const traces = charts[picker.value].map(([kind, y]) => ({ ...structuredClone(kinds[kind]), y }));
    draw(document.getElementById("fan"), traces, structuredClone(layout));
  };
  picker.addEventListener("change", show);
  show();
  // After Back, the browser restores the choice once the page has loaded, and fires no change.
  addEventListener("pageshow", () => setTimeout(show));
}

// In a frame, such as MLflow's, a link to #section would be followed from the outer page's address.
for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    document.querySelector(link.getAttribute("href")).scrollIntoView();
  });
}
