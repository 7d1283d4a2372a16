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
