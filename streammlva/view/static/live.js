// The live page: asks for updates, and shows the overview or the stream named in the address.

const ASK_EVERY_MS = { stream: 120, overview: 500 };
const HISTORY_EVERY_MS = 1000;
const TRUSTED_MS = 2500;
const FRAME_MS = 30;
// The daemon may share this machine, so slow drawing makes for fewer frames, not a busy core.
const REST_PER_DRAWING = 6;
const VIEWER_LOST = {
  level: "alarm",
  headline: "Connection lost",
  detail: "This page no longer hears from streammlva view. It carries on when that is back.",
};

const overview = new Overview();
const streamView = new StreamView();
let latest = { daemons: [], streams: [] };
// By the wall clock, which runs on while a laptop sleeps.
let [heardAt, historyAt] = [Date.now(), 0];

function chosen() {
  const address = new URLSearchParams(location.hash.slice(1));
  return address.has("stream") ? { daemon: Number(address.get("daemon")), stream: address.get("stream") } : null;
}

const isLost = () => Math.abs(Date.now() - heardAt) > TRUSTED_MS;

function daemonsCondition(daemons) {
  const names = (chosen) => chosen.map((daemon) => daemon.endpoint).join(", ");
  const absent = daemons.filter((daemon) => !daemon.connected);
  const lost = absent.filter((daemon) => daemon.ever_connected);
  if (lost.length) return { level: "alarm", headline: "Daemon lost", detail: `No word from ${names(lost)}.` };
  if (!absent.length) return null;
  return { level: "waiting", headline: "Waiting for the daemon", detail: `Start streammlva monitor to publish on ${names(absent)}.` };
}

function showBanner(condition) {
  const banner = byId("banner");
  banner.hidden = !condition || condition.level === "good";
  banner.className = `banner ${condition?.level}`;
  setText(byId("headline"), banner.hidden ? "" : condition.headline);
  setText(byId("detail"), banner.hidden ? "" : condition.detail);
}

function render() {
  const [choice, lost] = [chosen(), isLost()];
  const streams = latest.streams.map((stream) =>
    lost && stream.condition.level !== "ended" ? { ...stream, condition: { ...VIEWER_LOST, detail: "" } } : stream);
  const stream = streams.find(({ daemon, name }) => daemon === choice?.daemon && name === choice.stream);
  const wanted = choice ? "this stream" : "a stream";
  const absent = (choice || !streams.length) && { level: "waiting", headline: `Waiting for ${wanted}`, detail: "No sender has brought it yet." };
  const condition = lost ? VIEWER_LOST : stream?.condition ?? daemonsCondition(latest.daemons) ?? (absent || null);
  const ended = stream?.condition.level === "ended";
  showBanner(ended && lost ? { ...stream.condition, detail: "The view has stopped too." } : condition);
  setText(byId("name"), choice?.stream ?? "Streams");
  document.title = [condition?.level === "alarm" && condition.headline, choice?.stream, "streammlva"].filter(Boolean).join(" · ");
  const alarms = streams.filter((other) => other !== stream && other.condition.level === "alarm").length;
  byId("all").hidden = !choice || streams.every((other) => other === stream);
  byId("all").className = alarms ? "chip alarm" : "";
  setText(byId("all"), `All streams (${streams.length})${alarms ? `, ${alarms} in trouble` : ""}`);
  byId("overview").hidden = Boolean(choice);
  byId("stream").hidden = !stream;
  if (stream) streamView.show(stream);
  if (!choice) overview.show(streams, latest.daemons);
}

async function ask() {
  const [choice, address, askedAt] = [chosen(), location.hash, Date.now()];
  const history = !streamView.history || Math.abs(askedAt - historyAt) > HISTORY_EVERY_MS;
  const question = new URLSearchParams(choice ? { ...choice, history, ...streamView.question } : {});
  const update = await fetch(`updates?${question}`, { signal: AbortSignal.timeout(4 * TRUSTED_MS) })
    .then((response) => response.json())
    .catch(() => null);
  if (!update || address !== location.hash) return;
  [latest, heardAt] = [update, askedAt];
  if (history) historyAt = askedAt;
  if (update.detail) streamView.take(update.detail);
  if (!address && update.streams.length === 1) location.replace(addressOf(update.streams[0]));
}

async function keepAsking() {
  try {
    await ask();
  } finally {
    setTimeout(keepAsking, ASK_EVERY_MS[chosen() ? "stream" : "overview"]);
    render();
  }
}

// Staleness is checked before each frame, since a hidden tab's timers are slowed down.
let [drawnAt, drawingMs, wasLost] = [0, 0, false];
function frame(now) {
  requestAnimationFrame(frame);
  if (isLost() && !wasLost) render();
  wasLost = isLost();
  if (!streamView.urgent && now - drawnAt < Math.max(FRAME_MS, REST_PER_DRAWING * drawingMs)) return;
  streamView.urgent = false;
  const began = performance.now();
  if (!byId("stream").hidden) streamView.animate(now - drawnAt);
  [drawnAt, drawingMs] = [now, performance.now() - began];
}

addEventListener("hashchange", () => {
  streamView.reset();
  render();
});
keepAsking();
requestAnimationFrame(frame);
