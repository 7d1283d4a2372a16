function draw(element, traces, layout) {
  const axis = { automargin: true, gridcolor: "#eef0f3", zerolinecolor: "#c5ccd4" };
  const whole = {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1d2530" },
    margin: { l: 10, r: 10, t: 30, b: 10 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    ...layout,
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, ticklabelstandoff: 6, ...layout.yaxis },
  };
  Plotly.react(element, traces, whole, { responsive: true, displayModeBar: false });
}

// A forecast's bands, widest first, and then its mean.
function fan(forecast, name, rgb) {
  const traces = forecast.bands.map((band) => ({
    x: [...forecast.dates, ...[...forecast.dates].reverse()],
    y: [...band.high, ...[...band.low].reverse()],
    fill: "toself",
    fillcolor: `rgba(${rgb}, 0.16)`,
    mode: "none",
    hoverinfo: "skip",
    showlegend: false,
  }));
  const line = { color: `rgb(${rgb})`, width: 2 };
  return [...traces, { x: forecast.dates, y: forecast.mean, name, mode: "lines", line }];
}

function showSeries(series) {
  const line = { color: "#1d2530", width: 1.3 };
  const traces = [
    ...(series.backtest ? fan(series.backtest, "Last backtest", "217, 115, 13") : []),
    ...fan(series.forecast, "Forecast", "31, 95, 168"),
    { x: series.dates, y: series.sales, name: "Sales", mode: "lines", line },
  ];
  const yaxis = { rangemode: "tozero", title: { text: "Units" } };
  draw(document.getElementById("fan"), traces, { hovermode: "x unified", yaxis });
}

for (const element of document.querySelectorAll(".chart")) {
  const { traces, layout } = JSON.parse(element.nextElementSibling.textContent);
  draw(element, traces, layout);
}

const picker = document.getElementById("picker");
if (picker) {
  const series = JSON.parse(document.getElementById("series").textContent);
  picker.addEventListener("change", () => showSeries(series[picker.value]));
  showSeries(series[picker.value]);
}
