// Building blocks of a page. Strings only ever become text nodes, so a name cannot be markup.

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Leaves the node alone when nothing changed, so that a selection or a screen reader is not upset.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function menu(label, choices, chosen, onChoice) {
  const select = element("select", "", ...choices.map((choice) => new Option(choice)));
  select.selectedIndex = chosen;
  select.onchange = () => onChoice(select.selectedIndex);
  return element("label", "", label, " ", select);
}

function clock(timeS, decimals = 0) {
  const unit = 10 ** decimals;
  const total = Math.floor(Math.max(0, timeS) * unit + 1e-6) / unit;
  const [hours, minutes] = [Math.floor(total / 3600), Math.floor(total / 60) % 60];
  const seconds = (total % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${seconds}` : `${minutes}:${seconds}`;
}

const darkScheme = matchMedia("(prefers-color-scheme: dark)");

function onLookChange(redraw) {
  addEventListener("resize", redraw);
  darkScheme.addEventListener("change", redraw);
}
