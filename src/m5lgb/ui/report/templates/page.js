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
}
