// The plots of a scene: one row for each variable, with the signals in its colours beside it.

class Figure {
  // `redraw` is called after a choice. `labels` and `comparisons` are by sensor.
  constructor(root, redraw) {
    Object.assign(this, { root, redraw });
    this.controls = element("span", "group");
    this.reset();
  }

  reset() {
    [this.labels, this.comparisons] = [new Map(), new Map()];
    [this.channels, this.chosenChannels] = [new Map(), new Map()];
    [this.chosenMarkers, this.chosenPairs] = [new Map(), new Map()];
    this.chosenClouds = this.shape = undefined;
    this.root.replaceChildren();
    this.controls.replaceChildren();
  }

  describe({ labels, comparisons }) {
    [this.labels, this.comparisons] = [new Map(labels), new Map(comparisons)];
  }

  draw(view, hearts) {
    const { scene } = view;
    if (scene.isEmpty) return;
    const sensors = [...this.comparisons.keys()].filter((sensor) => scene.channels(sensor).length);
    const embedded = scene.points.length > 0;
    const clouds = embedded && (this.chosenClouds ?? scene.isFrames);
    // The clearest channel is judged anew once there are beats to judge it by.
    this.hasBeats = (this.shape && this.hasBeats) || scene.beats.filter((b) => b.source === "fetal").length > 4;
    const shape = JSON.stringify([sensors, embedded, clouds, hearts, this.hasBeats]);
    if (shape !== this.shape) this.build(scene, sensors, clouds, hearts);
    this.shape = shape;
    for (const own of [...this.removals, ...this.traces]) {
      const [channel, comparison] = [this.channels.get(own.sensor), this.comparisons.get(own.sensor)];
      const [factor, unit] = comparison.units[channel];
      const name = this.channelName(own.sensor, channel) + (unit ? ` (${unit})` : "");
      const held = own instanceof Cloud || scene.channels(own.sensor).includes(channel);
      own.draw(held ? view : { ...view, scene: new Scene() }, channel, held ? name : `${name}: no samples here`, factor, comparison);
    }
    for (const scatter of this.scatters) scatter.draw(view);
    if (embedded) drawNovelty(this.novelty, view);
    this.root.dataset.timeS = view.toS.toFixed(2);
  }

  channelName(sensor, channel) {
    return this.labels.get(sensor)?.[channel] ?? `channel ${channel + 1}`;
  }

  channelNames(sensor) {
    return this.comparisons.get(sensor).explained.map((_, channel) => this.channelName(sensor, channel));
  }

  choose(sensor, channel) {
    this.chosenChannels.set(sensor, channel);
    this.channels.set(sensor, channel);
    if (this.menus.has(sensor)) this.menus.get(sensor).querySelector("select").selectedIndex = channel;
    this.redraw();
  }

  build(scene, sensors, clouds, hearts) {
    const point = scene.points.at(-1);
    const best = (sensor) => (hearts ? scene.clearestChannel(sensor) : indexOfMax(this.comparisons.get(sensor).explained));
    const channelOf = (sensor) => this.chosenChannels.get(sensor) ?? best(sensor);
    this.channels = new Map(sensors.map((sensor) => [sensor, channelOf(sensor)]));
    [this.traces, this.scatters] = [[], []];
    const removal = this.removalCards(sensors);
    const embeddings = point ? this.embeddingCards(point, sensors, clouds, hearts) : [];
    this.root.replaceChildren(...(hearts ? [...embeddings, ...removal] : [...removal, ...embeddings]));
    this.buildControls(sensors, clouds, Boolean(point));
  }

  embeddingCards(point, sensors, clouds, hearts) {
    const row = (variable, title, explanation, heart, signals) => {
      const traces = signals.map(([sensor, part], i) => clouds
        ? new Cloud(sensor, part, variable)
        : new Trace(sensor, part, variable, { beats: hearts && heart, timed: i === signals.length - 1 }));
      const scatter = new Scatter(variable, coordinatesOf(point, variable).length, this.redraw, this.chosenPairs);
      this.traces.push(...traces);
      this.scatters.push(scatter);
      const key = hearts && heart && !clouds ? [element("span", `key ${heart}`, `▼ ${heart} beat`)] : [];
      const plots = element("div", clouds ? "clouds" : "traces", ...traces.map((trace) => trace.node));
      return this.card(title, explanation, key, plots, scatter.node);
    };
    const overlaid = !hearts && !clouds && sensors.length > 0;
    const common = row(
      null,
      "Common variable",
      `${hearts ? "The mother's cycle" : "What the sensors share"}. Colour is the angle in the embedding, whose grey dots are the states seen at other times.`,
      "maternal",
      sensors.map((sensor) => [sensor, "signal"]),
    );
    const specific = (sensor) => {
      const heart = hearts && sensor === "abdomen" && "fetal";
      return row(
        sensor,
        `Specific to ${sensor}`,
        `What it sees alone${heart ? ": a fetus, if there is one" : ""}. Residual: signal less its common part.`,
        heart,
        sensors.includes(sensor) ? [[sensor, "signal"], [sensor, "residual"]].slice(Number(overlaid)) : [],
      );
    };
    // With the preset, what is left in the thorax is of least interest and comes last.
    const owners = Object.keys(point.specific);
    const first = hearts ? owners.filter((sensor) => sensor === "abdomen") : owners;
    const last = owners.filter((sensor) => !first.includes(sensor));
    return hearts
      ? [common, ...first.map(specific), this.noveltyCard(), ...last.map(specific)]
      : [this.noveltyCard(), common, ...owners.map(specific)];
  }

  card(title, explanation, keys, plots, aside) {
    const heading = element("div", "heading", element("h2", "", title), element("p", "", explanation), ...keys);
    return element("section", "card row", element("div", "plots", heading, plots), aside);
  }

  removalCards(sensors) {
    this.removals = sensors.map((sensor, i) =>
      new Removal(sensor, i === 0, this.channelNames(sensor), (channel) => this.choose(sensor, channel), this.redraw, this.chosenMarkers));
    const keys = Object.entries(PARTS).map(([part, [colour]]) => element("span", `key ${colour}`, `━ ${part}`));
    const explanation = element("p", "", "What was removed should look like the interference, and not like your signal.");
    const heading = element("div", "heading", element("h2", "", "Signal and residual"), explanation, element("span", "key", ...keys));
    return sensors.length ? [element("section", "card", heading, ...this.removals.map(({ node }) => node))] : [];
  }

  legend(keys) {
    return element("div", "legend", ...keys.map(([colour, text]) => element("span", `key ${colour}`, text)));
  }

  noveltyCard() {
    this.novelty = new Plot("strip", "novelty");
    const lines = [["novelty", "━ novelty"], ["warning", "━ anomaly"]];
    const legend = this.legend([...lines, ["good", "│ marker"], ["muted", "┆ new model"], ["alarm", "▮ gap"], ["warning", "▬ flagged windows"]]);
    const explanation = "Novelty is measured against the recent past, and anomaly against what has been normal. About 1 is usual.";
    return this.card("Novelty and anomaly", explanation, [], this.novelty.canvas, legend);
  }

  buildControls(sensors, clouds, embedded) {
    const several = sensors.filter((sensor) => this.channelNames(sensor).length > 1);
    this.menus = new Map(several.map((sensor) =>
      [sensor, menu(sensor, this.channelNames(sensor), this.channels.get(sensor), (channel) => this.choose(sensor, channel))]));
    const kindMenu = menu("Show", ["traces", "clouds"], Number(clouds), (choice) => {
      this.chosenClouds = Boolean(choice);
      this.redraw();
    });
    const cloudsPossible = embedded && several.length && several.length === sensors.length;
    this.controls.replaceChildren(...this.menus.values(), ...(cloudsPossible ? [kindMenu] : []));
  }
}
