// What was taken out of one sensor: traces, spectra, the mean around markers, and each channel's share.

// Each part's colour and opacity.
const PARTS = { signal: ["muted", 0.55], residual: ["accent", 1], removed: ["removed", 0.9] };
// A spectrum's axis ends this far under its peak, or a filter's stop band would flatten the rest.
const DEPTH_DB = 70;

function extent(rows) {
  const values = rows.flat().filter((value) => value !== null);
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 0];
  const room = 0.06 * (high - low) || 1;
  return [low - room, high + room];
}

// The lowest and highest of a sensor's shares, as in "13% to 70%".
const shareRange = (shares) =>
  [...new Set([0, 1].map((end) => `${Math.round(100 * quantile(shares, end))}%`))].join(" to ");

// Parts of a channel over each other, on one scale.
class Overlay extends Trace {
  constructor(sensor, className, parts, { named, timed }) {
    super(sensor, parts.join(" and "), sensor, { timed });
    Object.assign(this, { shown: parts, named });
    this.plot.canvas.className = className;
  }

  get parts() {
    return this.shown;
  }

  // `leastSpan` widens the scale, so that a little that was removed also looks little.
  draw(view, channel, caption, factor, leastSpan = 0) {
    const { plot, sensor } = this;
    const { scene, fromS, toS } = view;
    setText(this.caption, caption);
    const [low, high] = this.range(view, channel, leastSpan);
    plot.begin([fromS, toS], [low, high], { top: this.named ? 12 : 4, ...(this.timed && AXIS_MARGIN) });
    plot.timeAxis(this.timed);
    scaledAxis(plot, factor);
    plot.clip();
    drawAnnotations(plot, scene, this.named);
    const longestStepS = 1.5 * scene.hopS;
    for (const part of this.parts) {
      const path = new Path2D();
      let lastS = -Infinity;
      scene.eachSample(sensor, fromS, toS, (timeS, piece, i) => {
        const joined = timeS - lastS <= Math.max(longestStepS, 1.5 / piece.rate_hz);
        path[joined ? "lineTo" : "moveTo"](plot.x(timeS), plot.y(piece[part][channel][i]));
        lastS = timeS;
      });
      plot.stroke(path, ink(PARTS[part][0]), 1.2, PARTS[part][1]);
    }
    return high - low;
  }
}

class Removal {
  // `choices` holds each sensor's chosen marker, and outlives this.
  constructor(sensor, first, names, choose, redraw, choices) {
    Object.assign(this, { sensor, names, redraw, choices });
    this.kept = new Overlay(sensor, "overlay", ["signal", "residual"], { named: first });
    this.taken = new Overlay(sensor, "taken", ["removed"], { timed: true });
    [this.spectra, this.mean, this.bars] = [["beside", "spectra"], ["beside", "mean around markers"], ["bars", "shares explained"]]
      .map(([className, what]) => new Plot(className, `${what} of ${sensor}`));
    for (const plot of [this.spectra, this.mean, this.bars]) {
      plot.caption = element("figcaption");
      plot.node = element("figure", plot === this.bars ? "shares" : "", plot.caption, plot.canvas);
    }
    const channelAt = ({ offsetX }) => Math.max(0, Math.min(names.length - 1, Math.round(this.bars.timeAt(offsetX))));
    this.bars.canvas.onclick = (event) => choose(channelAt(event));
    this.bars.canvas.onmousemove = (event) => (this.bars.canvas.title = names[channelAt(event)]);
    this.bars.node.hidden = names.length < 2;
    const columns = [[this.kept, this.taken], [this.spectra, this.mean]];
    const nodes = columns.map((plots) => element("div", "traces", ...plots.map(({ node }) => node)));
    this.node = element("div", "removal", ...nodes, this.bars.node);
  }

  draw(view, channel, channelName, factor, comparison) {
    const detail = comparison.detail[channel];
    const means = detail?.means ?? [];
    this.mean.node.hidden = !means.length;
    const span = this.kept.draw(view, channel, captioned(this.sensor, channelName), factor);
    const share = shareRange([comparison.explained[channel]]);
    const waits = view.scene.pieces.get(this.sensor)?.at(-1)?.preview;
    const amount = waits ? "nothing until the first model" : `${share} of its ${view.live ? "recent power" : "power in the whole record"}`;
    this.taken.draw(view, channel, `Removed: ${amount}`, factor, span);
    // The rest changes once a second, and not with each frame.
    const state = [comparison, channel, this.choices.get(this.sensor), this.node.clientWidth, darkScheme.matches];
    if (state.every((part, i) => part === this.drawn?.[i])) return;
    this.drawn = state;
    this.drawSpectra(comparison.hz, detail?.spectra_db ?? [], view.live);
    if (means.length) this.drawMean(comparison.markers, means);
    this.drawBars(comparison.explained, channel);
  }

  drawSpectra(hz, rows, live) {
    const plot = this.spectra;
    setText(plot.caption, `${live ? "Recent spectra" : "Spectra of the whole record"} (dB)`);
    const [powers, [low, high]] = [hz.map(Math.log10), extent(rows.slice(0, 2))];
    const [from, to] = hz.length > 1 ? [powers[0], powers.at(-1)] : [0, 1];
    plot.begin([from, to], [Math.max(low, high - DEPTH_DB), high], AXIS_MARGIN);
    if (hz.length < 2) return;
    const decades = multiples(1, from - 1, to);
    const ticks = decades.flatMap((power) => (to - from < 2.5 ? [power, power + Math.log10(3)] : [power]));
    plot.bottomAxis(ticks.filter((power) => power >= from && power <= to), (power) => `${shortNumber(10 ** power)} Hz`);
    plot.valueAxis();
    plot.clip();
    for (const at of rows.length ? [0, 2, 1] : []) plot.line(powers, rows[at], ...Object.values(PARTS)[at]);
  }

  drawMean(markers, means) {
    const plot = this.mean;
    const labels = markers.map(([label]) => label.slice(0, MARKER_CHARACTERS));
    // By label, since the commonest comes first and that may change.
    const chosen = Math.max(0, markers.findIndex(([label]) => label === this.choices.get(this.sensor)));
    if (JSON.stringify(labels) !== this.offered) {
      [this.offered, this.count] = [JSON.stringify(labels), element("span")];
      plot.caption.replaceChildren(menu("Mean around", labels, chosen, (choice) => {
        this.choices.set(this.sensor, markers[choice][0]);
        this.redraw();
      }), this.count);
    }
    const [[, count, timesS], rows] = [markers[chosen], means[chosen]];
    setText(this.count, ` (${count} of them)`);
    plot.begin([timesS[0], timesS.at(-1)], extent(rows), AXIS_MARGIN);
    plot.bottomAxis(multiples(roundStep((plot.x1 - plot.x0) / 5), plot.x0, plot.x1), (timeS) => `${shortNumber(timeS)} s`);
    plot.valueAxis();
    plot.box(plot.x(0), plot.top, plot.x(0), plot.bottom, "good", 0.55);
    rows.forEach((row, at) => plot.line(timesS, row, ...Object.values(PARTS)[at]));
  }

  drawBars(shares, chosen) {
    const plot = this.bars;
    setText(plot.caption, "Power explained in each channel (%). Click one to see it.");
    plot.begin([-0.5, Math.max(shares.length, 12) - 0.5], [0, 100], AXIS_MARGIN);
    plot.valueAxis({ ticks: [0, 50, 100] });
    const widest = Math.max(...this.names.slice(0, 256).map((name) => plot.pen.measureText(name).width));
    const every = Math.ceil((widest + 6) / (plot.x(1) - plot.x(0)));
    shares.forEach((share, k) => {
      plot.box(plot.x(k - 0.4), plot.y(100 * share), plot.x(k + 0.4), plot.bottom, "removed", k === chosen ? 1 : 0.4);
      const named = k === chosen || (k % every === 0 && Math.abs(k - chosen) >= every);
      if (named) plot.text(this.names[k], plot.x(k), plot.bottom + 10, "center", k === chosen ? "text" : "muted");
    });
  }
}
