const DAY = 86400000;

// The charts' times are the site's wall clock, with no zone. Read as UTC, they suffer no shift.
function milliseconds(time) {
  const [day, clock = "00:00"] = time.split(/[ T]/);
  return Date.parse(`${day}T${clock.includes(":") ? clock : clock + ":00"}Z`);
}

function show(plot, { days, move }) {
  const [first, last] = plot.layout.meta.span.map(milliseconds);
  const [from, to] = plot.layout.xaxis.range.map(milliseconds);
  const width = Math.min(days ? days * DAY : to - from, last - first);
  const wanted = move ? from + move * width : Math.floor((to - width) / DAY) * DAY;
  const start = Math.max(first, Math.min(wanted, last - width));
  const range = [start, start + width].map((time) => new Date(time).toISOString().slice(0, -1));
  return Plotly.relayout(plot, { "xaxis.range": range });
}

async function draw() {
  for (const plot of document.querySelectorAll(".plot")) {
    const { data, layout } = JSON.parse(plot.firstElementChild.textContent);
    if (layout.meta?.span && plot.clientWidth < 600) {
      const [from, to] = layout.xaxis.range.map(milliseconds);
      layout.xaxis.range[0] = new Date(Math.max(from, to - 2 * DAY)).toISOString().slice(0, -1);
    }
    await Plotly.newPlot(plot, data, layout, { displayModeBar: false, responsive: true, showTips: false });
    for (const button of layout.meta?.span ? plot.parentElement.querySelectorAll("button") : []) {
      button.onclick = () => show(plot, button.dataset);
    }
    await new Promise((resume) => setTimeout(resume)); // lets the browser paint between charts
  }
  document.body.classList.add("drawn");
}

draw();
