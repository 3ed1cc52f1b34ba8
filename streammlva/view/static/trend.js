// Minutes to hours at a glance. A `trend` is {series, bucketS, fromS, toS}, and each row of a
// series is [time, mean, lowest, highest].

// Longer than the slowest heartbeat: a line never bridges a stretch with no beats.
const LONGEST_JOIN_S = 2.5;

const rowsOf = ({ series, fromS }, name) => (series[name] ?? []).filter(([timeS]) => timeS >= fromS);

function unbrokenRuns(rows, longestStepS) {
  const runs = [];
  rows.forEach((row, i) => {
    if (!i || row[0] - rows[i - 1][0] > longestStepS) runs.push([]);
    runs.at(-1).push(row);
  });
  return runs;
}

function drawSeries(plot, rows, longestStepS, y, colour) {
  const { pen } = plot;
  for (const run of unbrokenRuns(rows, longestStepS)) {
    const vertices = (column) => run.map((row) => `${plot.x(row[0])} ${y(row[column])}`);
    Object.assign(pen, { fillStyle: ink(colour), globalAlpha: 0.2 });
    pen.fill(new Path2D(`M${[...vertices(3), ...vertices(2).reverse()].join("L")}z`));
    plot.stroke(new Path2D(`M${vertices(1).join("L")}h0.01`), ink(colour), 1.6);
  }
}

function drawTrendAnnotations(plot, { series }) {
  for (const [timeS, , , longestS] of series.gap ?? []) plot.span(timeS, timeS + longestS, "alarm", "gap");
  for (const [timeS] of series.marker ?? []) plot.box(plot.x(timeS), plot.top, plot.x(timeS), plot.top + 5, "good");
  for (const [name, colour, height] of [["fit", "muted", 5], ["bad_fit", "alarm", 11]]) {
    for (const [timeS] of series[name] ?? []) {
      plot.box(plot.x(timeS), plot.bottom - height, plot.x(timeS), plot.bottom, colour);
    }
  }
}

function drawRateTrend(plot, trend) {
  const hearts = ["maternal", "fetal"].map((name) => [name, rowsOf(trend, name)]);
  const rates = hearts.flatMap(([, rows]) => rows.flatMap((row) => row.slice(2)));
  const range = [Math.min(60, ...rates) - 8, Math.max(160, ...rates) + 8];
  plot.begin([trend.fromS, trend.toS], range, AXIS_MARGIN);
  plot.timeAxis(true);
  plot.valueAxis({ apart: LINE_HEIGHT });
  plot.clip();
  const longestStepS = Math.max(LONGEST_JOIN_S, 2 * trend.bucketS);
  const halfS = Math.max(1, trend.bucketS) / 2;
  for (const run of unbrokenRuns(rowsOf(trend, "no_fetus"), Math.max(1.5, 2 * trend.bucketS))) {
    plot.span(run[0][0] - halfS, run.at(-1)[0] + halfS, "warning", "no fetal signal");
  }
  drawTrendAnnotations(plot, trend);
  for (const [name, rows] of hearts) drawSeries(plot, rows, longestStepS, plot.y, name);
}

function drawNoveltyTrend(plot, trend) {
  const rows = rowsOf(trend, "novelty");
  const anomalies = rowsOf(trend, "anomaly");
  const highest = Math.max(...[...rows, ...anomalies].map((row) => row[3]));
  const y = beginNovelty(plot, [trend.fromS, trend.toS], highest, AXIS_MARGIN);
  const stepS = quantile(rows.slice(1).map((row, i) => row[0] - rows[i][0]), 0.5) || 0;
  drawTrendAnnotations(plot, trend);
  const longestStepS = 2.5 * Math.max(stepS, trend.bucketS);
  drawSeries(plot, anomalies, longestStepS, y, "warning");
  drawSeries(plot, rows, longestStepS, y, "novelty");
}

const SENSOR_INKS = ["accent", "warning", "fetal", "novelty"];
const explainedNames = (trend) => Object.keys(trend.series).filter((name) => name.startsWith("explained "));

function drawExplainedTrend(plot, trend) {
  plot.begin([trend.fromS, trend.toS], [-3, 103], AXIS_MARGIN);
  plot.timeAxis(true);
  plot.valueAxis({ ticks: [0, 50, 100] });
  plot.clip();
  drawTrendAnnotations(plot, trend);
  explainedNames(trend).forEach((name, i) => {
    drawSeries(plot, rowsOf(trend, name), Math.max(LONGEST_JOIN_S, 2 * trend.bucketS), plot.y, SENSOR_INKS[i]);
  });
}

// Each trend's title, how it is drawn, and its series with their colours and keys.
const TRENDS = {
  rates: ["Heart rate (bpm)", drawRateTrend, () => ["fetal", "maternal"].map((name) => [name, name, name])],
  novelty: ["Novelty and anomaly, mean and range", drawNoveltyTrend, () =>
    [["novelty", "novelty", "novelty"], ["anomaly", "warning", "anomaly"]]],
  explained: ["Recent power explained, mean over channels (%)", drawExplainedTrend, (trend) =>
    explainedNames(trend).map((name, i) => [name, SENSOR_INKS[i], name.slice("explained ".length)])],
};

function valuesAt(trend, names, timeS) {
  const distance = (row) => Math.abs(row[0] - timeS);
  const values = names.flatMap((name) => rowsOf(trend, name)
    .filter((row) => distance(row) < Math.max(1, trend.bucketS))
    .sort((a, b) => distance(a) - distance(b))
    .slice(0, 1)
    .map((row) => `${name} ${row[1].toFixed(["novelty", "anomaly"].includes(name) ? 1 : 0)}`));
  return [`at ${clock(timeS)}`, ...values].join(" · ");
}

function trendPlot(kind) {
  const [title, drawTrend, seriesOf] = TRENDS[kind];
  const plot = new Plot(`trend ${kind}`, `trend of ${kind}`);
  const [keys, readout] = [element("span"), element("span", "key readout")];
  const caption = element("figcaption", "", title, keys, readout);
  const draw = (trend) => {
    drawTrend(plot, trend);
    const series = seriesOf(trend);
    const names = series.map(([name]) => name);
    const legend = series.filter(([, colour]) => colour).map(([, colour, key]) => [colour, `━ ${key}`]);
    legend.push(["muted", "╵ new model"], ...(trend.series.marker ? [["good", "╷ marker"]] : []));
    keys.replaceChildren(...legend.map(([colour, text]) => element("span", `key ${colour}`, text)));
    plot.canvas.onmousemove = ({ offsetX }) => setText(readout, valuesAt(trend, names, plot.timeAt(offsetX)));
  };
  plot.canvas.onmouseleave = () => setText(readout, "");
  return { plot, draw, node: element("figure", "", caption, plot.canvas) };
}
