// A stretch of one stream: its embeddings, waveforms, beats and annotations, each in time order.

// The index of the first item at or after a time.
function indexAt(items, timeS) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (items[middle].time_s < timeS) low = middle + 1;
    else high = middle;
  }
  return low;
}

// By channel, with holes for those that were not sent.
function unpack({ levels, exponents }, channels) {
  const rows = [];
  channels.forEach((channel, i) => (rows[channel] = Float64Array.from(levels[i], (level) => level * 2 ** exponents[i])));
  return rows;
}

const indexOfMax = (values) => values.reduce((best, value, i) => (value > values[best] ? i : best), 0);

// `null` names the common variable, and a sensor's name its specific one.
const coordinatesOf = (point, variable) => (variable === null ? point.common : point.specific[variable]);

function angleOf(point, variable) {
  const [first = 0, second] = coordinatesOf(point, variable) ?? [];
  // A lone coordinate is spread over most of the wheel, so that its ends do not meet.
  return second === undefined ? 2.4 * Math.tanh(first) : Math.atan2(second, first);
}

class Scene {
  points = [];
  pieces = new Map();
  beats = [];
  annotations = [];

  add(item) {
    if (item.kind === "embedding") this.points.push(item);
    else if (item.kind === "beat") this.beats.push(item);
    else if (item.kind !== "waveform") this.annotations.push(item);
    else {
      // Previews give way to the first residual, which starts again from their beginning.
      const replaces = !item.preview && this.pieces.get(item.sensor)?.at(-1)?.preview;
      if (replaces || !this.pieces.has(item.sensor)) this.pieces.set(item.sensor, []);
      const [signal, residual, removed] = ["signal", "residual", "removed"].map((part) => unpack(item[part], item.channels));
      const end_s = item.time_s + signal[0].length / item.rate_hz;
      this.pieces.get(item.sensor).push({ ...item, signal, residual, removed, end_s });
    }
  }

  copy() {
    const pieces = new Map([...this.pieces].map(([sensor, own]) => [sensor, [...own]]));
    const lists = { points: [...this.points], beats: [...this.beats], annotations: [...this.annotations] };
    return Object.assign(new Scene(), lists, { pieces });
  }

  forget(beforeS) {
    const recent = (item) => (item.end_s ?? item.time_s + (item.duration_s ?? 0)) >= beforeS;
    this.points.splice(0, indexAt(this.points, beforeS));
    this.beats = this.beats.filter(recent);
    this.annotations = this.annotations.filter(recent);
    for (const [sensor, pieces] of this.pieces) this.pieces.set(sensor, pieces.filter(recent));
  }

  get hopS() {
    const last = this.points.slice(-9);
    const steps = last.slice(1).map((point, i) => point.time_s - last[i].time_s);
    return steps.length ? quantile(steps, 0.5) : 0;
  }

  // The newest window's time; or the newest sample's, while there are no windows or they have stopped.
  get headS() {
    const ends = [...this.pieces.values()].map((pieces) => pieces.at(-1)?.end_s ?? -Infinity);
    return this.points.at(-1)?.time_s > Math.max(...ends) - Math.max(5, 100 * this.hopS) ? this.points.at(-1).time_s : Math.max(...ends);
  }

  // A hop, or five samples of the slowest sensor if those take longer.
  get stepS() {
    return Math.max(this.hopS, ...[...this.pieces.values()].map((pieces) => 5 / (pieces[0]?.rate_hz ?? Infinity)));
  }

  get isEmpty() {
    return !this.points.length && ![...this.pieces.values()].some((pieces) => pieces.length);
  }

  // The channels of a sensor whose samples it holds.
  channels(sensor) {
    return this.pieces.get(sensor)?.[0]?.channels ?? [];
  }

  between(fromS, toS) {
    return this.points.slice(indexAt(this.points, fromS), indexAt(this.points, toS + 1e-9));
  }

  // Calls `visit(timeS, piece, index)` for each sample in a span.
  eachSample(sensor, fromS, toS, visit) {
    for (const piece of this.pieces.get(sensor) ?? []) {
      if (piece.end_s < fromS || piece.time_s > toS) continue;
      const first = Math.max(0, Math.floor((fromS - piece.time_s) * piece.rate_hz));
      const end = Math.min(piece.signal[0].length, (toS - piece.time_s) * piece.rate_hz + 1e-3);
      for (let i = first; i < end; i++) visit(piece.time_s + i / piece.rate_hz, piece, i);
    }
  }

  // A function from a time to the variable's hue, which turns smoothly between windows.
  hues(variable) {
    const { points } = this;
    const angles = points.map((point) => angleOf(point, variable));
    return (timeS) => {
      const after = Math.min(indexAt(points, timeS), points.length - 1);
      if (after < 1) return hueOf(angles[0] ?? 0);
      const [from, to] = [points[after - 1].time_s, points[after].time_s];
      const rotation = angles[after] - angles[after - 1];
      const shortest = rotation - TAU * Math.round(rotation / TAU);
      return hueOf(angles[after - 1] + shortest * Math.min(1, (timeS - from) / (to - from)));
    };
  }

  // Whether each window is one sample of several channels, which a cloud shows best.
  get isFrames() {
    return this.points.length > 1 && this.pieces.size > 0 && [...this.pieces].every(([sensor, pieces]) => {
      const single = pieces.slice(0, 20).every((piece) => piece.signal[0].length === 1);
      return this.channels(sensor).length > 1 && (single || pieces[0].rate_hz * this.hopS < 1.5);
    });
  }

  // The channel whose residual is strongest at the fetal beats, or else the first that moves.
  clearestChannel(sensor) {
    const power = (channel, spans) => {
      let [sum, count] = [0, 0];
      for (const [fromS, toS] of spans) {
        this.eachSample(sensor, fromS, toS, (_, piece, i) => {
          sum += piece.residual[channel][i] ** 2;
          count++;
        });
      }
      return sum / count;
    };
    const beats = this.beats.filter((beat) => beat.source === "fetal");
    const spans = beats.map((beat) => [beat.time_s - 0.02, beat.time_s + 0.02]);
    const scores = this.channels(sensor).map((channel) => {
      const overall = power(channel, [[-Infinity, Infinity]]);
      return overall > 0 ? power(channel, spans) / overall || 1 : 0;
    });
    return this.channels(sensor)[indexOfMax(scores)];
  }
}
