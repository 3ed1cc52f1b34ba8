// One stream, live: its rates, trends, scrolling figure, sensors and notes.

const SPANS_S = [3, 6, 12, 24];
const TREND_S = 600;
// Events come in bursts; the plots glide after them with this time constant.
const GLIDE_MS = 300;

function fillTable(body, rows) {
  const text = JSON.stringify(rows);
  if (body.dataset.rows === text) return;
  body.dataset.rows = text;
  body.replaceChildren(...rows.map((row) => element("tr", "", ...row.map((cell) => element("td", "", cell)))));
}

class StreamView {
  constructor() {
    this.figure = new Figure(byId("figure"), () => this.respond());
    this.trends = { rates: trendPlot("rates"), explained: trendPlot("explained"), novelty: trendPlot("novelty") };
    for (const [kind, { node }] of Object.entries(this.trends)) byId(kind).append(node);
    this.spanChoice = 1;
    this.spanMenu = element("span");
    byId("controls").prepend(this.figure.controls, this.spanMenu);
    byId("pause").onclick = () => this.pause(!this.frozen);
    onLookChange(() => {
      this.invalidate();
      this.drawTrends();
    });
    this.reset();
  }

  reset() {
    this.scene = new Scene();
    this.cursor = { run: "", taken: 0, channels: "{}" };
    this.seen = [];
    this.status = this.history = this.shownS = this.stretch = undefined;
    this.figure.reset();
    this.spanMenu.replaceChildren();
    this.pause(false);
    fillTable(byId("notes"), []);
    byId("markers-card").hidden = true;
  }

  invalidate() {
    this.dirty = true;
  }

  // A viewer's choice is drawn in the next frame, however slow the last one was.
  respond() {
    this.dirty = this.urgent = true;
  }

  // Only the figure and its shares are held: rates and warnings stay live.
  pause(paused) {
    this.frozen = paused && this.scene.copy();
    byId("pause").setAttribute("aria-pressed", paused);
    setText(byId("pause"), paused ? "Plots paused" : "Pause plots");
    this.invalidate();
  }

  // What to ask for. A change of channel asks again for all that is kept.
  get question() {
    const channels = JSON.stringify(Object.fromEntries(this.figure.channels));
    return channels === this.cursor.channels ? this.cursor : { ...this.cursor, taken: 0, channels, history: true };
  }

  take(detail) {
    const { feed, summary, channels } = detail;
    this.status = detail.status;
    if (feed && this.cursor.run && feed.run !== this.cursor.run) return this.reset();
    if (detail.trend) this.history = detail;
    if (!feed) return;
    const again = channels !== this.cursor.channels;
    const described = summary && (again || !this.frozen);
    if (described) this.figure.describe(summary);
    if (summary && !this.frozen) this.seen = summary.seen;
    if (again) this.scene = new Scene();
    this.cursor = { run: feed.run, taken: feed.taken, channels };
    for (const item of feed.items) this.scene.add(item);
    if (!this.scene.isEmpty) this.scene.forget(this.scene.headS - feed.kept_s);
    const lacks = ([sensor, channel]) => !this.frozen.channels(sensor).includes(channel);
    if (again && this.frozen && [...this.figure.channels].some(lacks)) this.pause(false);
    this.dirty ||= Boolean(described) || (feed.items.length > 0 && !this.frozen);
  }

  show({ condition, hearts, time_s }) {
    const current = condition.level === "good" || condition.level === "warning";
    Object.assign(this, { hearts, timeS: time_s });
    byId("vitals").hidden = !hearts;
    setText(byId("fetal"), rateText(condition.fetal_bpm));
    setText(byId("maternal"), rateText(condition.maternal_bpm));
    byId("state").hidden = condition.level !== "good";
    setText(byId("state"), condition.level === "good" ? condition.headline : "");
    byId("stream").classList.toggle("past", condition.level === "alarm");
    const empty = this.scene.isEmpty;
    byId("figure").hidden = byId("controls").hidden = empty;
    byId("novelty").hidden = !this.scene.points.length;
    byId("explained").hidden = empty || hearts;
    this.showShares(current && !hearts);
    byId("no-plots").hidden = !empty;
    const over = condition.level === "ended" || condition.level === "alarm";
    setText(byId("no-plots"), over ? "Nothing to show." : "The plots begin with the first samples.");
    this.showStatus(current, condition.level === "waiting");
    if (this.history !== this.drawnHistory) this.drawTrends();
  }

  // What a stream with no hearts leads with. Like rates, it is withdrawn once it is not current.
  showShares(shown) {
    const tiles = [...this.figure.comparisons].slice(0, SENSOR_INKS.length).map(([name, { explained }]) =>
      [`Explained in ${name}`, shareRange(explained), `of ${explained.length > 1 ? "each channel's" : "its"} recent power`]);
    const newestS = Math.floor(this.scene.points.at(-1)?.time_s);
    const newest = this.scene.between(newestS - Math.max(1, 5 * this.scene.hopS), newestS);
    for (const [title, score, remark] of [["Novelty", "novelty", "about 1 if like the recent past"], ["Anomaly", "anomaly", "about 1 if like what has been normal"]]) {
      const values = newest.map((point) => point[score]).filter((value) => value != null);
      if (values.length) tiles.push([title, quantile(values, 0.5).toFixed(1), remark]);
    }
    const [root, text] = [byId("shares"), JSON.stringify(tiles)];
    root.hidden = !shown || !tiles.length;
    if (root.dataset.tiles === text) return;
    root.dataset.tiles = text;
    root.replaceChildren(...tiles.map((texts) =>
      element("div", "card tile", ...["h3", "strong", "small"].map((tag, i) => element(tag, "", texts[i])))));
  }

  showStatus(current, waiting) {
    const { status } = this;
    const facts = [clock(this.timeS)];
    if (status?.model) facts.push(`model ${status.model}`);
    if (status && current) facts.push(`lag ${status.lag_s.toFixed(1)} s`);
    if (status?.recording === "on" && current) facts.push("recording");
    setText(byId("facts"), facts.join(" · "));
    fillTable(byId("sensors"), Object.entries(status?.sensors ?? {}).map(([name, sensor]) => {
      const faults = Object.entries(sensor.bad_channels).map(([channel, fault]) => `${channel}: ${fault}`);
      const state = sensor.state === "silent" ? "silent" : current || waiting ? faults.slice(0, 8).join(", ") || "ok" : "–";
      const counts = [sensor.samples_used, sensor.samples_lost].map((count) => count.toLocaleString("en"));
      return [name, state, `${sensor.rate_hz.toLocaleString("en")} Hz`, ...counts];
    }));
  }

  drawTrends() {
    const history = (this.drawnHistory = this.history);
    if (!history) return;
    fillTable(byId("notes"), history.notes.map(([timeS, text]) => [clock(timeS), text]).reverse());
    fillTable(byId("markers"), history.markers.map(([timeS, label]) => [clock(timeS, 2), label]).reverse());
    byId("markers-card").hidden = !history.markers.length;
    const toS = Math.max(60, this.timeS + 1);
    const fromS = Math.max(0, toS - TREND_S * (this.stretch ?? 1));
    for (const { draw } of Object.values(this.trends)) {
      draw({ series: history.trend, bucketS: history.bucket_s, fromS, toS });
    }
  }

  // Slow sensors get longer spans, so that the usual one always holds about a hundred steps.
  offerSpans(stepS) {
    const stretch = stepS > 0.1 ? roundStep(10 * stepS) : 1;
    if (stretch === this.stretch) return;
    this.stretch = stretch;
    const choices = SPANS_S.map((spanS) => `${spanS * stretch} s`);
    this.spanMenu.replaceChildren(menu("Span", choices, this.spanChoice, (choice) => {
      this.spanChoice = choice;
      this.respond();
    }));
  }

  animate(elapsedMs) {
    const scene = this.frozen || this.scene;
    if (scene.isEmpty || byId("figure").hidden) return;
    this.offerSpans(scene.stepS);
    const spanS = SPANS_S[this.spanChoice] * this.stretch;
    const behindS = scene.headS - (this.shownS ?? -Infinity);
    if (Math.abs(behindS) > spanS) {
      this.shownS = scene.headS;
      this.invalidate();
    } else if (!this.frozen && behindS > spanS / 4000) {
      this.shownS += behindS * (1 - Math.exp(-elapsedMs / GLIDE_MS));
      this.invalidate();
    }
    if (!this.dirty) return;
    this.dirty = false;
    this.figure.draw({ scene, fromS: this.shownS - spanS, toS: this.shownS, live: true, backdrop: this.seen }, this.hearts);
  }
}
