// Plots against time: a sensor's trace in a variable's colours, and novelty.
// Each draws a `view`: {scene, fromS, toS, live}.

const AXIS_MARGIN = { bottom: 20 };
const MARKER_CHARACTERS = 32;

// A channel that bears its sensor's name is not named twice. `channelName` may go on with a unit.
function captioned(sensor, channelName, part = "") {
  const same = channelName === sensor || channelName.startsWith(`${sensor} (`);
  return sensor + part + (same ? channelName.slice(sensor.length) : ` · ${channelName}`);
}

function drawAnnotations(plot, scene, named) {
  let freeFromX = plot.left;
  for (const annotation of scene.annotations) {
    if (annotation.kind === "marker") {
      const [x, label] = [plot.x(annotation.time_s), annotation.label.slice(0, MARKER_CHARACTERS)];
      plot.box(x, plot.top, x, plot.bottom, "good", 0.55);
      if (!named || x < freeFromX) continue;
      plot.text(label, x + 3, plot.top + 6, "left", "good");
      freeFromX = x + plot.pen.measureText(label).width + 6;
      continue;
    }
    if (annotation.kind === "gap") {
      plot.span(annotation.time_s, annotation.time_s + annotation.duration_s, "alarm", "gap");
      continue;
    }
    const adopted = annotation.outcome === "adopted";
    const [x, colour] = [plot.x(annotation.time_s), adopted ? "muted" : "alarm"];
    for (let y = plot.top; y < plot.bottom - 3; y += 6) plot.box(x, y, x, y + 3, colour);
    const name = adopted ? `model ${annotation.model}` : `fit ${annotation.outcome}`;
    if (named) plot.text(name, x - 4, 6, "right", colour);
  }
}

function drawBeats(plot, scene, source) {
  const { pen } = plot;
  pen.fillStyle = ink(source);
  for (const beat of scene.beats.filter((beat) => beat.source === source)) {
    const x = plot.x(beat.time_s);
    pen.globalAlpha = 0.35 + 0.65 * beat.quality;
    pen.fill(new Path2D(`M${x - 4} 1h8l-4 7z`));
  }
  pen.globalAlpha = 1;
}

function scaledAxis(plot, factor) {
  const { y0, y1, y } = plot;
  Object.assign(plot, { y0: y0 * factor, y1: y1 * factor, y: (value) => y(value / factor) });
  plot.valueAxis();
  Object.assign(plot, { y0, y1, y });
}

class Trace {
  // `part` is "signal" or "residual"; `beats` names the heart whose beats are marked.
  constructor(sensor, part, variable, { beats, timed }) {
    Object.assign(this, { sensor, part, variable, beats, timed });
    this.plot = new Plot(timed ? "trace timed" : "trace", `${part} of ${sensor}`);
    this.caption = element("figcaption");
    this.node = element("figure", "", this.caption, this.plot.canvas);
  }

  // `factor` turns the samples into the unit that `channelName` states.
  draw(view, channel, channelName, factor) {
    const { plot, part, sensor } = this;
    const { scene, fromS, toS } = view;
    setText(this.caption, captioned(sensor, channelName, part === "signal" ? "" : " residual"));
    const margins = { top: this.beats ? 10 : 4, ...(this.timed && AXIS_MARGIN) };
    plot.begin([fromS, toS], this.range(view, channel), margins);
    plot.timeAxis(this.timed);
    scaledAxis(plot, factor);
    plot.clip();
    drawAnnotations(plot, scene, false);
    const hueAt = scene.hues(this.variable);
    const paths = WHEEL.map(() => new Path2D());
    const longestStepS = 1.5 * scene.hopS;
    let last = { timeS: -Infinity };
    scene.eachSample(sensor, fromS, toS, (timeS, piece, i) => {
      const [x, y, hue] = [plot.x(timeS), plot.y(piece[part][channel][i]), hueAt(timeS)];
      const joined = timeS - last.timeS <= Math.max(longestStepS, 1.5 / piece.rate_hz);
      if (!joined) paths[hue].moveTo(x, y);
      else if (hue !== last.hue) paths[hue].moveTo(last.x, last.y);
      paths[hue].lineTo(x, y);
      last = { timeS, x, y, hue };
    });
    paths.forEach((path, hue) => plot.stroke(path, WHEEL[hue], 1.5));
    if (this.beats) drawBeats(plot, scene, this.beats);
  }

  get parts() {
    return [this.part];
  }

  // A live scale grows at once and shrinks slowly, so that the trace neither clips nor pumps.
  range({ scene, fromS, toS, live }, channel, leastSpan = 0) {
    let [low, high] = [Infinity, -Infinity];
    const { parts } = this;
    scene.eachSample(this.sensor, fromS, toS, (_, piece, i) => {
      for (const part of parts) {
        low = Math.min(low, piece[part][channel][i]);
        high = Math.max(high, piece[part][channel][i]);
      }
    });
    if (low > high) return [-1, 1];
    const shown = `${channel} ${Math.round(toS - fromS)}`;
    if (live && this.held?.shown === shown) {
      low = Math.min(low, this.held.low + 0.03 * (low - this.held.low));
      high = Math.max(high, this.held.high + 0.03 * (high - this.held.high));
    }
    this.held = { shown, low, high };
    const room = Math.max(0.04 * (high - low), (leastSpan - high + low) / 2) || Math.abs(high) || 1;
    return [low - room, high + room];
  }
}

// Novelty is a ratio, so its axis is logarithmic; 1 is always on it.
function beginNovelty(plot, times, highest, margins) {
  const top = Math.log10(Math.max(4, highest * 1.2));
  plot.begin(times, [Math.log10(0.25), top], margins);
  const decades = multiples(Math.ceil(top / 2.5), 0, top);
  plot.timeAxis(true);
  const label = (power) => shortNumber(10 ** power);
  plot.valueAxis({ ticks: top < 1 ? [0, Math.log10(3)] : decades, label });
  plot.clip();
  return (novelty) => plot.y(Math.log10(Math.max(0.25, novelty)));
}

function drawNovelty(plot, { scene, fromS, toS }) {
  const hopS = scene.hopS;
  const points = scene.between(fromS - hopS, toS);
  const highest = points.reduce((most, point) => Math.max(most, point.novelty, point.anomaly ?? 0), 0);
  const y = beginNovelty(plot, [fromS, toS], highest, { ...AXIS_MARGIN, top: 12 });
  const [path, anomalies] = [new Path2D(), new Path2D()];
  points.forEach((point, i) => {
    const joined = i && point.time_s - points[i - 1].time_s < 1.5 * hopS;
    path[joined ? "lineTo" : "moveTo"](plot.x(point.time_s), y(point.novelty));
    if (point.anomaly != null) anomalies[joined ? "lineTo" : "moveTo"](plot.x(point.time_s), y(point.anomaly));
    if (point.flags.some((flag) => flag !== "late")) {
      const [from, to] = [-0.5, 0.5].map((side) => plot.x(point.time_s + side * hopS));
      plot.box(from, plot.bottom - 3, to + 0.5, plot.bottom, "warning");
    }
  });
  drawAnnotations(plot, scene, true);
  plot.stroke(anomalies, ink("warning"), 1.25);
  plot.stroke(path, ink("novelty"), 1.25);
}
