// Plots of points: a variable's embedding, and a sensor's samples in its own space.

const TRAIL_WINDOWS = 10;
const FADING_WINDOWS = 600;
// From a little above, a ring shows both its hole and its thickness.
const [AZIMUTH, TILT] = [0.5, 0.62];

class Scatter {
  // `choices` holds each variable's chosen pair of coordinates, and outlives this.
  constructor(variable, dimensions, redraw, choices) {
    this.variable = variable;
    this.plot = new Plot("scatter", `embedding of ${variable ?? "the common variable"}`);
    const firsts = multiples(2, 0, dimensions - 1).map((first) => Math.max(0, Math.min(first, dimensions - 2)));
    const chosen = choices.get(variable) ?? 0;
    this.first = firsts[chosen] ?? 0;
    const choose = (choice) => {
      choices.set(variable, choice);
      this.first = firsts[choice];
      this.heldLimit = 0;
      redraw();
    };
    const caption = dimensions > 2
      ? menu("coordinates", firsts.map((first) => `${first + 1} and ${first + 2}`), chosen, choose)
      : ["no coordinates", "coordinate 1", "coordinates 1 and 2"][dimensions];
    this.node = element("figure", "embedding", element("figcaption", "", caption), this.plot.canvas);
  }

  position(point) {
    const coordinates = coordinatesOf(point, this.variable) ?? [];
    // A lone coordinate is spread out by time, so that its points do not hide each other.
    const spread = () => (((point.time_s * 61.803) % 1) - 0.5) * 0.4 * this.heldLimit;
    return [coordinates[this.first] ?? 0, coordinates[this.first + 1] ?? (spread() || 0)];
  }

  // `view.backdrop` holds points from the rest of a record or stream, which are drawn in grey.
  draw({ scene, fromS, toS, live, backdrop = [] }) {
    const { plot } = this;
    const points = live ? scene.between(-Infinity, toS).slice(-FADING_WINDOWS) : scene.between(fromS, toS);
    const sizes = [...backdrop, ...points].map((point) => Math.max(...this.position(point).map(Math.abs)));
    const wanted = 1.2 * quantile(sizes, 0.99) || 1;
    const limit = live && this.heldLimit ? this.heldLimit + 0.08 * (wanted - this.heldLimit) : wanted;
    this.heldLimit = limit;
    this.axes(limit);
    const pixel = (point) => {
      const [x, y] = this.position(point).map((value) => Math.max(-limit, Math.min(limit, value)));
      return [plot.x(x), plot.y(y)];
    };
    for (const point of backdrop) plot.dot(...pixel(point), 1.5, ink("muted"), 0.22);
    points.forEach((point, i) => {
      const freshness = live ? 1 - (points.length - i) / FADING_WINDOWS : 0.9;
      const colour = WHEEL[hueOf(angleOf(point, this.variable))];
      plot.dot(...pixel(point), points.length > 1000 ? 1.6 : 2.3, colour, 0.08 + 0.85 * freshness ** 2);
    });
    if (live && points.length) this.trail(points.slice(-TRAIL_WINDOWS).map(pixel), !scene.isFrames);
  }

  axes(limit) {
    const { plot } = this;
    const { clientWidth: width, clientHeight: height } = plot.canvas;
    const half = Math.min(width, height) / 2 - 5;
    const [across, down] = [width / 2 - half, height / 2 - half];
    plot.begin([-limit, limit], [-limit, limit], { left: across, right: across, top: down, bottom: down });
    plot.box(plot.left, plot.y(0), plot.right, plot.y(0), "grid");
    plot.box(plot.x(0), plot.top, plot.x(0), plot.bottom, "grid");
    const tick = roundStep(limit / 2.6);
    plot.box(plot.x(tick), plot.y(0) - 2, plot.x(tick), plot.y(0) + 3, "muted");
    plot.text(shortNumber(tick), plot.x(tick), plot.y(0) + 11);
  }

  trail(pixels, joined) {
    const { plot } = this;
    for (let i = 1; joined && i < pixels.length; i++) {
      const share = i / pixels.length;
      plot.stroke(new Path2D(`M${pixels[i - 1]}L${pixels[i]}`), ink("text"), 0.6 + share, 0.7 * share ** 2);
    }
    plot.dot(...pixels.at(-1), 5.5, ink("card"));
    plot.dot(...pixels.at(-1), 4, ink("text"));
  }
}

// The first three channels of each sample, as a point in space. It stands in for a Trace.
class Cloud {
  constructor(sensor, part, variable) {
    Object.assign(this, { sensor, part, variable });
    this.plot = new Plot("cloud", `${part} of ${sensor}, as points`);
    this.caption = element("figcaption");
    this.node = element("figure", "", this.caption, this.plot.canvas);
  }

  draw({ scene, toS }) {
    const { plot, sensor, part } = this;
    const channels = Math.min(3, scene.channels(sensor).length);
    const name = part === "signal" ? sensor : `${sensor} residual`;
    setText(this.caption, `${name} · channels 1 to ${channels}`);
    const hueAt = scene.hues(this.variable);
    const samples = [];
    scene.eachSample(sensor, scene.points[0].time_s + 1e-6, toS, (timeS, piece, i) => {
      const [x, y = 0, z = 0] = piece[part].slice(0, 3).map((channel) => channel[i]);
      const away = x * Math.sin(AZIMUTH) + y * Math.cos(AZIMUTH);
      const position = channels < 3 ? { x, y, depth: 0 } : {
        x: x * Math.cos(AZIMUTH) - y * Math.sin(AZIMUTH),
        y: away * Math.sin(TILT) + z * Math.cos(TILT),
        depth: away * Math.cos(TILT) - z * Math.sin(TILT),
      };
      samples.push({ ...position, timeS });
    });
    const shown = samples.slice(-2500).sort((a, b) => b.depth - a.depth);
    const { clientWidth: width, clientHeight: height } = plot.canvas;
    const [xs, ys] = ["x", "y"].map((axis) => [0.002, 0.998].map((q) => quantile(shown.map((s) => s[axis]), q)));
    const perPixel = 1.08 * Math.max((xs[1] - xs[0]) / width, (ys[1] - ys[0]) / height) || 1;
    const around = ([low, high], size) => [-1, 1].map((side) => (low + high + side * size * perPixel) / 2);
    plot.begin(around(xs, width), around(ys, height), { left: 0, right: 0, top: 0, bottom: 0 });
    shown.forEach((sample, i) => {
      const nearness = channels < 3 ? 0.6 : i / shown.length;
      plot.dot(plot.x(sample.x), plot.y(sample.y), 2.1, WHEEL[hueAt(sample.timeS)], 0.45 + 0.55 * nearness);
    });
  }
}
