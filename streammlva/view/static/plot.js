// A canvas with axes, and the colours that all plots share.

const TAU = 2 * Math.PI;
const HUES = 48;
// Lightness also turns with the hue, so that the wheel still reads without full colour vision.
const WHEEL = Array.from({ length: HUES }, (_, step) => {
  const hue = (360 * step) / HUES;
  const lightness = 0.64 + 0.12 * Math.cos(((hue - 100) * TAU) / 360);
  return `oklch(${lightness.toFixed(3)} 0.165 ${hue})`;
});
const TIME_STEPS_S = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200];
const LINE_HEIGHT = 12;
const MARGINS = { left: 46, right: 8, top: 4, bottom: 4 };

const inks = new Map();

function ink(name) {
  const key = `${darkScheme.matches} ${name}`;
  if (!inks.has(key)) inks.set(key, getComputedStyle(document.body).getPropertyValue(`--${name}`));
  return inks.get(key);
}

const hueOf = (angle) => ((Math.round((angle / TAU) * HUES) % HUES) + HUES) % HUES;

function roundStep(minimum) {
  const power = 10 ** Math.floor(Math.log10(minimum));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= minimum * (1 - 1e-9));
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  const count = Math.min(100, Math.floor(high / step) - first + 1);
  return Array.from({ length: Math.max(0, count) }, (_, i) => (first + i) * step);
}

function shortNumber(value) {
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(6));
  const text = size && (size < 1e-3 || size >= 1e5) ? rounded.toExponential() : String(rounded);
  return text.replace("+", "").replaceAll("-", "−");
}

// The value below which this share of the values lies.
function quantile(values, share) {
  return Float64Array.from(values).sort()[Math.floor(share * (values.length - 1))];
}

class Plot {
  constructor(className, description) {
    this.canvas = element("canvas", className);
    this.canvas.setAttribute("role", "img");
    this.canvas.setAttribute("aria-label", description);
    this.pen = this.canvas.getContext("2d");
  }

  // Clears the canvas, and sets what `x` and `y` map onto its inner box.
  begin([x0, x1], [y0, y1], margins = {}) {
    const { canvas, pen } = this;
    const { left, right, top, bottom } = { ...MARGINS, ...margins };
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const pixels = [width, height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
    pen.reset();
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `11px ${ink("font")}`;
    pen.lineJoin = pen.lineCap = "round";
    Object.assign(this, { x0, x1, y0, y1, left, top, right: width - right, bottom: height - bottom });
    this.x = (value) => left + ((value - x0) / (x1 - x0)) * (this.right - left);
    this.y = (value) => this.bottom - ((value - y0) / (y1 - y0)) * (this.bottom - top);
  }

  timeAt(x) {
    return this.x0 + ((x - this.left) / (this.right - this.left)) * (this.x1 - this.x0);
  }

  clip() {
    this.pen.beginPath();
    this.pen.rect(this.left, 0, this.right - this.left, this.bottom + 1);
    this.pen.clip();
  }

  text(text, x, y, align = "center", colour = "muted") {
    Object.assign(this.pen, { textAlign: align, textBaseline: "middle", fillStyle: ink(colour) });
    this.pen.fillText(text, x, y);
  }

  box(x0, y0, x1, y1, colour, alpha = 1) {
    Object.assign(this.pen, { fillStyle: ink(colour), globalAlpha: alpha });
    this.pen.fillRect(x0, y0, Math.max(1, x1 - x0), Math.max(1, y1 - y0));
    this.pen.globalAlpha = 1;
  }

  stroke(path, style, width, alpha = 1) {
    Object.assign(this.pen, { strokeStyle: style, lineWidth: width, globalAlpha: alpha });
    this.pen.stroke(path);
    this.pen.globalAlpha = 1;
  }

  dot(x, y, radius, style, alpha = 1) {
    const { pen } = this;
    Object.assign(pen, { fillStyle: style, globalAlpha: alpha });
    pen.beginPath();
    pen.arc(x, y, radius, 0, TAU);
    pen.fill();
    pen.globalAlpha = 1;
  }

  timeAxis(labelled) {
    const minimum = ((this.x1 - this.x0) * 90) / Math.max(90, this.right - this.left);
    const step = TIME_STEPS_S.find((s) => s >= minimum) ?? 3600 * roundStep(minimum / 3600);
    for (const timeS of multiples(step, Math.max(0, this.x0), this.x1)) {
      const x = this.x(timeS);
      this.box(x - 0.5, this.top, x + 0.5, this.bottom, "grid");
      const label = clock(timeS, step < 1 ? 1 : 0);
      const fits = x + this.pen.measureText(label).width / 2 < this.canvas.clientWidth;
      if (labelled && fits) this.text(label, x, this.bottom + 10);
    }
  }

  valueAxis({ ticks, label = shortNumber, apart = 22 } = {}) {
    const perPixel = (this.y1 - this.y0) / Math.max(1, this.bottom - this.top);
    const spaced = (pixels) => multiples(roundStep(pixels * perPixel), this.y0, this.y1);
    for (const value of ticks ?? spaced(spaced(apart).length > 1 ? apart : LINE_HEIGHT)) {
      const y = Math.round(this.y(value));
      this.box(this.left, y, this.right, y, "grid");
      this.text(label(value), this.left - 6, Math.max(6, Math.min(y, this.bottom - 2)), "right");
    }
  }

  // Labels along the bottom, at positions that are not times.
  bottomAxis(ticks, label) {
    for (const value of ticks) {
      this.box(this.x(value) - 0.5, this.top, this.x(value) + 0.5, this.bottom, "grid");
      const half = this.pen.measureText(label(value)).width / 2;
      this.text(label(value), Math.min(this.x(value), this.canvas.clientWidth - half), this.bottom + 10);
    }
  }

  // A line that breaks where a value is null.
  line(xs, ys, colour, alpha) {
    const path = new Path2D();
    ys.forEach((y, i) => y !== null && path[i && ys[i - 1] !== null ? "lineTo" : "moveTo"](this.x(xs[i]), this.y(y)));
    this.stroke(path, ink(colour), 1.3, alpha);
  }

  // Shades a span of time, and names it if there is room.
  span(fromS, toS, colour, name) {
    const [from, to] = [Math.max(this.left, this.x(fromS)), Math.min(this.right, this.x(toS))];
    if (to < from) return;
    this.box(from, this.top, Math.max(to, from + 2), this.bottom, colour, to - from < 4 ? 0.55 : 0.16);
    if (to - from > this.pen.measureText(name).width + 8) {
      this.text(name, (from + to) / 2, this.top + 9, "center", colour);
    }
  }
}
