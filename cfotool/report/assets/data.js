// The embedded results, and helpers. Text enters the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("data").textContent);
const MISSING = -32768;
const BEST_BEAM = -1;

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function swatch(colour) {
  return element("span", { className: colour ? "swatch" : "swatch blank", style: `background: ${colour}` });
}

const identityColour = (number) => DATA.colours[number % DATA.colours.length];
const sum = (values) => values.reduce((total, value) => total + value, 0);
const fixed = (value, digits = 1) => (Number.isFinite(value) ? value.toFixed(digits).replace(/^-(?=[0.]+$)/, "") : "–");
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function cellName(cell) {
  const isShared = DATA.cells.some((other) => other !== cell && other.pci === cell.pci);
  return `PCI ${cell.pci}` + (isShared ? `, cell ${cell.cell}` : "");
}

/** The first of 1, 2, 5, 10, 20 and so on that is at least `least`. */
function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
}

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const values = new Int16Array(await new Response(stream).arrayBuffer());
  for (let i = 1; i < values.length; i++) values[i] += values[i - 1];
  return values;
}

/** A map's grids by name, with a value for each pixel of the layer's mask; NaN where missing. */
async function unpackGrids(packed) {
  const grids = {};
  for (const [name, text] of Object.entries(packed)) {
    const convert = name.endsWith("_db")
      ? (value) => (value === MISSING ? NaN : value / 10)
      : (value) => (value < 0 ? NaN : value);
    grids[name] = Float32Array.from(await unpack(text), convert);
  }
  return grids;
}

/** For each pixel, its place among the layer's values, or -1. */
async function unpackPlaces(layer) {
  let next = 0;
  return Int32Array.from(await unpack(layer.mask), (shown) => (shown ? next++ : -1));
}
