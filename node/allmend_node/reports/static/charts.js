// Draws every chart that the macro `chart` of parts.html describes, and again when the colour scheme changes.
(() => {
  const PALETTE = ["blue", "sun", "green", "red", "violet", "grey"];
  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

  function dataset(spec, line, index) {
    const own = colour(line.colour ?? PALETTE[index % PALETTE.length]);
    const bars = spec.kind === "bars" || spec.kind === "rows";
    return {
      label: line.name,
      data: line.values,
      borderColor: own,
      backgroundColor: bars ? own : `${own}33`,
      borderWidth: bars ? 0 : line.dashed ? 1.25 : 1.75,
      borderDash: line.dashed ? [5, 4] : [],
      fill: line.fill,
      stepped: spec.kind === "steps",
      pointRadius: line.values.length === 1 ? 3 : 0,
    };
  }

  function draw(source) {
    const spec = JSON.parse(source.textContent);
    const canvas = source.parentElement.querySelector("canvas");
    const rows = spec.kind === "rows";
    const bars = rows || spec.kind === "bars";
    if (rows) {
      canvas.parentElement.style.height = `${80 + spec.labels.length * (8 + 9 * spec.lines.length)}px`;
    }
    const ticks = rows ? { autoSkip: false } : { maxRotation: 0, maxTicksLimit: 12, autoSkipPadding: 24 };
    const labels = { stacked: spec.stacked, grid: { display: false }, ticks };
    const values = { stacked: spec.stacked, grid: { color: colour("rule") }, title: { display: true, text: spec.unit } };
    Chart.getChart(canvas)?.destroy();
    new Chart(canvas, {
      type: bars ? "bar" : "line",
      data: { labels: spec.labels, datasets: spec.lines.map((line, index) => dataset(spec, line, index)) },
      options: {
        animation: false,
        maintainAspectRatio: false,
        locale: document.documentElement.lang,
        indexAxis: rows ? "y" : "x",
        interaction: { mode: "index", intersect: false, axis: rows ? "y" : "x" },
        scales: rows ? { x: values, y: labels } : { x: labels, y: values },
        plugins: { legend: { align: "start", labels: { boxWidth: 14, boxHeight: 8 } } },
      },
    });
  }

  function drawAll() {
    Chart.defaults.color = colour("muted");
    Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
    document.querySelectorAll("script[data-chart]").forEach(draw);
  }

  drawAll();
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
})();
