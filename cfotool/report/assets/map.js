// The map's choices, colours, legend and coverage.

const MISSING = -32768;
const [NOT_FLOWN, NOT_HEARD] = [0, 3];
const VIEWS = { area: "Area", measured: "Measured only", coverage: "Coverage" };
const [COVERED, UNCOVERED] = ["#4aa3df", "#e8702a"];
const SHADES = 64;
const MOST_FLOWN = MAP.layers.reduce((best, layer) => (layer.flown > best.flown ? layer : best));

byId("map-section").hidden = false;
let shown = null; // the unpacked map
const view = new MapView(byId("map"), byId("ground"), showReadout);

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const values = new Int16Array(await new Response(stream).arrayBuffer());
  for (let i = 1; i < values.length; i++) values[i] += values[i - 1];
  return values;
}

/** A value for each pixel of the layer's mask; NaN where it is missing. */
async function unpackGrid(name, text) {
  const convert = name.endsWith("_db") ? (value) => (value === MISSING ? NaN : value / 10) : (value) => (value < 0 ? NaN : value);
  return Float32Array.from(await unpack(text), convert);
}

/** For each pixel, its place among the layer's values, or -1. */
async function unpackPlaces(layer) {
  let next = 0;
  return Int32Array.from(await unpack(layer.mask), (isShown) => (isShown ? next++ : -1));
}

/** What the address asks for, as far as this map has it. */
function mapChoices({ cell, beam }) {
  const layer = MAP.layers[parseInt(address().get("layer"), 10)] ?? MOST_FLOWN;
  const map = layer.maps.find((each) => each.cell === cell?.cell && each.beam === beam);
  const packed = cell ? map?.grids ?? {} : layer.overview;
  const isWorthShowing = (name) => name !== "best_beam" || DATA.cells.some((each) => beamNumbers(each).length > 1);
  const names = Object.keys(MAP.quantities).filter((name) => name in packed && isWorthShowing(name));
  // RSRP stays RSRP between a cell and the overview.
  const bare = (name) => name?.replace(/^best_/, "");
  const name = names.find((each) => bare(each) === bare(address().get("show"))) ?? names[0];
  const hasThreshold = /^(rsrp|rsrq|sinr)_db$/.test(bare(name));
  const views = ["area", `measured_${name}` in packed && "measured", hasThreshold && "coverage"].filter(Boolean);
  const kind = views.includes(address().get("view")) ? address().get("view") : "area";
  return { layer, map, packed, names, name, views, kind, thresholdKey: hasThreshold && `least_${bare(name)}` };
}

/** The quantity with the ends of its scale fitted to the values, as the PNG maps have it. */
function fitted(quantity, values) {
  const known = values.filter(Number.isFinite).sort();
  const tail = Math.floor((MAP.scale.tailPercent / 100) * known.length);
  const [low, high] = [known[tail] ?? 0, known.at(-1 - tail) ?? 0];
  const spare = Math.max(MAP.scale.leastSpan - (high - low), 0) / 2;
  return { ...quantity, low: quantity.low ?? Math.floor(low - spare), high: quantity.high ?? Math.ceil(high + spare) };
}

/** One grid's values in the best-beam maps of all cells. */
async function valuesOfAllCells(layer, name) {
  const maps = layer.maps.filter((map) => map.beam === BEST_BEAM && map.grids[name]);
  const grids = await Promise.all(maps.map((map) => unpackGrid(name, map.grids[name])));
  return Float32Array.from(grids.flatMap((grid) => [...grid]));
}

/** A function from a value to its colour. */
function colouring(name, { ramp, low, high }) {
  if (name === "best_cell") return (cell) => DATA.cells[cell].colour;
  if (name === "best_beam") return (beam) => DATA.beamColours[beam % DATA.beamColours.length];
  const channel = (colour, k) => parseInt(colour.substr(1 + 2 * k, 2), 16);
  const shades = Array.from({ length: SHADES }, (_, shade) => {
    const place = (shade / (SHADES - 1)) * (ramp.length - 1);
    const [from, to, share] = [ramp[Math.floor(place)], ramp[Math.ceil(place)], place % 1];
    const mixed = [0, 1, 2].map((k) => Math.round((1 - share) * channel(from, k) + share * channel(to, k)));
    return "#" + mixed.map((part) => part.toString(16).padStart(2, "0")).join("");
  });
  return (value) => shades[Math.round(Math.min(Math.max((value - low) / (high - low), 0), 1) * (SHADES - 1))];
}

function valueText(name, value) {
  if (name === "best_cell") return cellName(DATA.cells[value]);
  return name.endsWith("_db") ? `${fixed(value)} ${MAP.quantities[name].units}` : String(value);
}

function showReadout(pixel, latitude, longitude) {
  if (!shown) return;
  const place = shown.places[pixel] ?? -1;
  const lines = [`${latitude.toFixed(5)}, ${longitude.toFixed(5)}`, MAP.statuses[shown.status[place] ?? NOT_FLOWN].label];
  for (const name of shown.names) {
    const value = shown.grids[shown.prefix + name]?.[place];
    if (Number.isFinite(value)) lines.push(`${MAP.quantities[name].title}: ${valueText(name, value)}`);
  }
  Object.assign(byId("readout"), { hidden: false, textContent: lines.join("\n") });
}

function drawLegend(name, quantity, values, kind, threshold) {
  let keys = [];
  if (kind === "coverage") {
    keys = [key(COVERED, `at least ${valueText(name, threshold)}`), key(UNCOVERED, "less")];
  } else if (quantity?.ramp.length) {
    keys = [colourScale(quantity, quantity.units)];
  } else if (quantity) {
    const present = [...new Set(values)].filter(Number.isFinite).sort((a, b) => a - b);
    const colourOf = colouring(name, quantity);
    const named = present.filter((value) => colourOf(value) !== DATA.otherCellsColour);
    keys = named.map((value) => key(colourOf(value), valueText(name, value)));
    if (named.length < present.length) keys.push(key(DATA.otherCellsColour, "other cells"));
  }
  const isDrawn = (status, code) => status.colour && shown.status.includes(code) && (kind !== "measured" || code === NOT_HEARD);
  const silent = MAP.statuses.filter(isDrawn).map(({ colour, label }) => key(colour, label));
  write("legend", quantity && element("b", {}, quantity.title), ...keys, ...silent, key(null, "not flown"));
}

/** Squares in which nothing was heard count as not covered. Those with no estimate do not count. */
function coverageText(name, threshold, floors) {
  const share = (values, isSilent) => {
    const counts = { met: 0, all: 0, unsure: 0 };
    values?.forEach((value, place) => {
      const silent = Number.isNaN(value) && isSilent(shown.status[place]);
      counts.met += value >= threshold;
      counts.all += silent || !Number.isNaN(value);
      counts.unsure += silent && floors?.[place] > threshold;
    });
    return counts;
  };
  const area = share(shown.grids[name], (status) => status >= NOT_HEARD);
  const flown = share(shown.grids[`measured_${name}`], (status) => status === NOT_HEARD);
  if (!area.all) return [];
  const km2 = Number(((area.all * PIXEL_M ** 2) / 1e6).toPrecision(2));
  return [
    `${MAP.quantities[name].title} is at least ${valueText(name, threshold)} in `,
    element("b", {}, percent(area.met / area.all)),
    ` of the mapped area (${km2} km²)`,
    flown.all ? `, and in ${percent(flown.met / flown.all)} of the ${counted(flown.all, "square")} measured.` : ".",
    area.unsure && " The threshold lies under the detection floor in places, so the true share may be higher.",
  ];
}

function mapNote({ cell }, { map, name, kind }, sites) {
  const notes = [];
  if (cell && !map) return "It was not heard at any known position in this layer.";
  if (kind === "measured") notes.push(`Each dot is the mean of the measurements in one square of ${GRID.square_m} m.`);
  else if (!cell) notes.push(`Squares of ${GRID.square_m} m, estimated from the measurements around them.`);
  if (name === "interferers") notes.push(`A strong interferer is within ${MAP.interfererMarginDb} dB of the best cell, on its frequency.`);
  if (cell) notes.push(`Heard in ${counted(map.squares_heard, "flown square")}.`);
  if (cell && kind !== "measured") {
    const errors = ["rsrp", "rsrq", "sinr"].filter((each) => Number.isFinite(map[`${each}_error_db`]));
    const words = errors.map((each) => `${fixed(map[`${each}_error_db`])} dB in ${each.toUpperCase()}`);
    if (words.length) notes.push(`The map's cross-validated RMS error is ${new Intl.ListFormat("en-GB").format(words)}.`);
    if (words.length) notes.push("Beyond the outer lines it is larger: see the uncertainty.");
    if (Number.isFinite(map.heading_std_db)) notes.push(`Heading alone moves the level by ${fixed(map.heading_std_db)} dB RMS.`);
  }
  if (!cell && kind !== "measured") notes.push(MAP.headingNote);
  if (sites.length && cell) notes.push(`Its site's 95% error ellipse reaches ${fixed(sites[0].semi_major_m, 0)} m.`);
  else if (sites.length) notes.push("Triangles are estimated sites, with 95% error ellipses.");
  if (GRID.stride > 1) notes.push(`One square in ${GRID.stride ** 2} is drawn; the results file has all.`);
  return [...notes, MAP.altitudeNote].join(" ");
}

async function drawMap(now) {
  const [asked, choices] = [location.hash, mapChoices(now)];
  const { layer, packed, names, name, views, kind, thresholdKey } = choices;
  write("quantities", ...names.map((each) => choice("show", each, each === name, MAP.quantities[each].title)));
  write("views", ...(views.length > 1 ? views : []).map((each) => choice("view", each, each === kind, VIEWS[each])));
  byId("layers").value = MAP.layers.indexOf(layer);
  byId("shared").checked = address().get("scale") === "shared";
  byId("shared-label").hidden = !now.cell || DATA.cells.length < 2 || kind === "coverage";

  const prefix = kind === "measured" ? "measured_" : "";
  const entries = Object.entries(packed).map(async ([each, text]) => [each, await unpackGrid(each, text)]);
  const [places, grids] = [await unpackPlaces(layer), Object.fromEntries(await Promise.all(entries))];
  const values = grids[prefix + name] ?? new Float32Array();
  const scaled = now.cell && byId("shared").checked ? await valuesOfAllCells(layer, prefix + name) : values;
  const floors = name?.endsWith("rsrp_db") && layer.overview.floor_db ? await unpackGrid("floor_db", layer.overview.floor_db) : null;
  if (asked !== location.hash) return; // a later choice has overtaken this one

  shown = { places, grids, names, prefix, status: grids.status ?? grids.any_status ?? [] };
  const quantity = name && fitted(MAP.quantities[name], scaled);
  const threshold = thresholdKey && (await chosenThreshold(thresholdKey, quantity));
  const colourOf = kind === "coverage" ? (value) => (value >= threshold ? COVERED : UNCOVERED) : quantity && colouring(name, quantity);
  const colours = new Map();
  places.forEach((place, pixel) => {
    const [value, status] = [values[place], shown.status[place]];
    const isSilent = kind === "measured" ? status === NOT_HEARD : status >= NOT_HEARD;
    if (Number.isFinite(value)) colours.set(pixel, colourOf(value));
    else if (isSilent) colours.set(pixel, MAP.statuses[status].colour);
  });
  const sites = MAP.sites.filter((site) => !now.cell || site.cell === now.cell.cell);
  view.show(colours, kind === "measured", sites);
  drawLegend(name, quantity, values, kind, threshold);
  byId("threshold-label").hidden = !thresholdKey;
  byId("threshold").value = thresholdKey ? threshold : "";
  byId("threshold").onchange = (event) => choose(thresholdKey, event.target.value);
  write("threshold-units", quantity?.units);
  write("coverage", ...(thresholdKey ? coverageText(name, threshold, floors) : []));
  write("map-note", mapNote(now, choices, sites));
}

/** The reader's, or the usual one. Uncalibrated RSRP has none, so it starts low on the overview's scale. */
async function chosenThreshold(thresholdKey, quantity) {
  const given = parseFloat(address().get(thresholdKey));
  if (Number.isFinite(given) || quantity.threshold !== null) return Number.isFinite(given) ? given : quantity.threshold;
  const best = MOST_FLOWN.overview.best_rsrp_db;
  const { low } = best ? fitted(MAP.quantities.rsrp_db, await unpackGrid("best_rsrp_db", best)) : quantity;
  return 5 * Math.ceil(best ? (low + 1) / 5 : low / 5);
}

function setUpMap() {
  const flown = (layer) => (layer.flown ? counted(layer.flown, "square") : "not flown");
  write("layers", ...MAP.layers.map((layer, k) => new Option(`${layer.name} (${flown(layer)})`, k)));
  byId("layers").onchange = (event) => choose("layer", event.target.value);
  byId("shared").onchange = (event) => choose("scale", event.target.checked ? "shared" : "own");
  byId("zoom-in").onclick = () => view.zoom(1.5);
  byId("zoom-out").onclick = () => view.zoom(1 / 1.5);
  byId("fit-flight").onclick = () => view.fit([]);
  byId("fit-sites").onclick = () => view.fit(MAP.sites);
  byId("fit-sites").hidden = !MAP.sites.length;
  byId("map").onpointerleave = (event) => (byId("readout").hidden = event.pointerType === "mouse");

  // The background is not kept in the address, so that no link can make a reader load tiles.
  const options = [new Option("None", "none"), MAP.image && new Option("Picture", "image", true, true)];
  if (MAP.tiles) {
    const host = new URL(MAP.tiles.address).host;
    const label = Ground.mayLoadTiles ? `Web map, from ${host}` : "Web map (needs a served page)";
    options.push(Object.assign(new Option(label, "tiles"), { disabled: !Ground.mayLoadTiles }));
  }
  write("backgrounds", ...options);
  byId("backgrounds-label").hidden = !MAP.image && !MAP.tiles;
  byId("backgrounds").autocomplete = "off";
  byId("backgrounds").onchange = byId("opacity").oninput = () => {
    view.opacity = byId("opacity").value / 100;
    view.ground.show(byId("backgrounds").value);
    view.draw();
  };
  byId("backgrounds").onchange();
  view.fit(MAP.sites.filter((site) => Math.hypot(...site.position) < 3 * Math.max(WIDTH_M, HEIGHT_M)));
}
