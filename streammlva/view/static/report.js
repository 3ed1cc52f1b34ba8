// The report: trends over the whole record, and the figure of the chosen excerpt.

const BACKDROP_POINTS = 2500;

async function inflate({ packed }) {
  const bytes = Uint8Array.from(atob(packed), (character) => character.charCodeAt(0));
  const inflated = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const scene = new Scene();
  for (const item of await new Response(inflated).json()) scene.add(item);
  return scene;
}

async function showReport(data) {
  const { excerpts } = data;
  const scenes = await Promise.all(excerpts.map(inflate));
  const points = scenes.flatMap((scene) => scene.points);
  const backdrop = points.filter((_, i) => i % Math.ceil(points.length / BACKDROP_POINTS) === 0);
  const trend = { series: data.trend, bucketS: data.bucket_s, fromS: 0, toS: data.duration_s || 1 };
  const trends = (data.trend ? [data.hearts ? "rates" : "explained", "novelty"] : []).map(trendPlot);
  const figure = new Figure(byId("figure"), draw);
  figure.describe(data);
  const select = byId("excerpt");

  function draw() {
    const chosen = excerpts[select.selectedIndex];
    for (const { plot, draw } of trends) {
      draw(trend);
      for (const excerpt of excerpts) {
        const [from, to] = [plot.x(excerpt.start_s), plot.x(excerpt.end_s)];
        plot.box(from, 0, Math.max(from + 3, to - 1), 3, "accent", excerpt === chosen ? 1 : 0.3);
        if (excerpt === chosen) plot.box(from, 0, Math.max(from + 3, to - 1), plot.bottom, "accent", 0.1);
      }
    }
    if (!chosen) return;
    byId("earlier").disabled = chosen === excerpts[0];
    byId("later").disabled = chosen === excerpts.at(-1);
    const scene = scenes[select.selectedIndex];
    figure.draw({ scene, fromS: chosen.start_s, toS: chosen.end_s, backdrop }, data.hearts);
  }

  function choose(index) {
    select.selectedIndex = index;
    draw();
  }

  function nearest(timeS) {
    const distances = excerpts.map(({ start_s, end_s }) => Math.abs((start_s + end_s) / 2 - timeS));
    return distances.indexOf(Math.min(...distances));
  }

  for (const { start_s, end_s, reasons } of excerpts) {
    const span = `${clock(start_s)} to ${clock(Math.min(end_s, data.duration_s + 0.5))}`;
    select.append(new Option([span, ...reasons].join(" · ")));
  }
  for (const { plot, node } of trends) {
    byId("trend").append(node);
    plot.canvas.onclick = ({ offsetX }) => choose(nearest(plot.timeAt(offsetX)));
  }
  byId("toolbar").append(figure.controls);
  byId("toolbar").hidden = !excerpts.length;
  byId("earlier").onclick = () => choose(select.selectedIndex - 1);
  byId("later").onclick = () => choose(select.selectedIndex + 1);
  select.onchange = draw;
  onLookChange(draw);
  // Bursts may leave the middle of a record as it was.
  const cleaned = data.hearts ? -1 : excerpts.findIndex(({ reasons }) => reasons.includes("most removed"));
  choose(!data.trend ? 0 : cleaned < 0 ? nearest(data.duration_s / 2) : cleaned);
}

showReport(JSON.parse(byId("data").textContent));
