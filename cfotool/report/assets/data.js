// The embedded results, the reader's choices, and helpers.
// Text enters the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("data").textContent);
const BEST_BEAM = -1;
const INK = "#1c2530";
const [PRESENT, CANCELLED, ALARM] = ["#8a94a0", "#1a5fb4", "#c62f2f"];
const IS_IMPORTED = DATA.stages.includes("import");
const STRONGEST_FIRST = [...DATA.cells].sort((a, b) => (b.rsrp_db ?? -999) - (a.rsrp_db ?? -999));

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const swatch = (colour) => element("span", { className: colour ? "swatch" : "swatch blank", style: `background: ${colour}` });
const key = (colour, label) => element("span", { className: "key" }, swatch(colour), label);
const write = (id, ...parts) => byId(id).replaceChildren(...parts.filter(Boolean));

const sum = (values) => values.reduce((total, value) => total + value, 0);
const minus = (text) => text.replace(/^-(?=[0.]+$)/, "").replace("-", "−");
const fixed = (value, digits = 1) => (Number.isFinite(value) ? minus(value.toFixed(digits)) : "–");
const trimmed = (value, digits = 3) => minus(String(Number(value.toFixed(digits))));
const whole = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const megahertz = (hz) => `${trimmed(hz / 1e6)} MHz`;

/** A share as a percentage that reads 0 or 100 only where it is exactly that. */
function percent(share) {
  if (share > 0 && share < 0.001) return "under 0.1%";
  return share < 1 && share > 0.999 ? "over 99.9%" : `${trimmed(100 * share, 1)}%`;
}

function duration(seconds) {
  if (seconds < 1) return `${trimmed(1e3 * seconds, 1)} ms`;
  return seconds < 300 ? `${trimmed(seconds, 2)} s` : `${trimmed(seconds / 60, 1)} min`;
}

/** The first of 1, 2, 5, 10, 20 and so on that is at least `least`. */
function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= 0.999 * least);
}

function cellName(cell) {
  if (cell.pci < 0) return "OFDM signal";
  const isShared = DATA.cells.some((other) => other !== cell && other.pci === cell.pci);
  return `PCI ${cell.pci}` + (isShared ? `, cell ${cell.cell}` : "");
}

const beamNumbers = (cell) => Object.keys(cell.beams).map(Number).filter((beam) => beam >= 0);
const beamsOf = (cell) => beamNumbers(cell).map((beam) => cell.beams[beam]);

/** A beam's data. A cell with one beam has no separate best beam. */
const beamOf = (cell, beam) => cell.beams[beam] ?? beamsOf(cell)[0];

// The address keeps the choices, so that a view can be bookmarked or sent on.
const address = () => new URLSearchParams(location.hash.slice(1));

function choose(name, value) {
  const choices = address();
  choices.set(name, value);
  if (name === "cell") choices.delete("band"); // so that the spectrum follows the cell
  location.hash = choices;
}

/** The chosen cell, if any, and beam. */
function chosen() {
  const number = (name) => parseInt(address().get(name), 10);
  const cell = DATA.cells[DATA.cells.length === 1 ? 0 : number("cell")];
  return { cell, beam: cell?.beams[number("beam")] ? number("beam") : BEST_BEAM };
}

function choice(name, value, isChosen, ...content) {
  const button = element("button", { id: `${name}-${value}`, onclick: () => choose(name, value) }, ...content);
  button.setAttribute("aria-pressed", isChosen);
  return button;
}
