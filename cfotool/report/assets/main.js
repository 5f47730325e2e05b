// The choices, which the address keeps so that a view can be bookmarked, and what follows them.

const SIGNAL_QUANTITIES = ["rsrp_db", "sinr_db", "rsrp_std_db", "sinr_std_db"];
const OVERVIEW_QUANTITIES = Object.keys(DATA.quantities).filter((name) => !SIGNAL_QUANTITIES.includes(name));
const MOST_FLOWN = DATA.layers.reduce((best, layer) => (layer.flown > best.flown ? layer : best));

let shown = null; // the unpacked map
const view = new MapView(byId("map"), showReadout);

function chosen() {
  const address = new URLSearchParams(location.hash.slice(1));
  const number = (name) => parseInt(address.get(name), 10);
  const cell = DATA.cells[number("cell")];
  const names = cell ? SIGNAL_QUANTITIES : OVERVIEW_QUANTITIES;
  return {
    cell,
    names,
    beam: cell?.beams[number("beam")] ? number("beam") : BEST_BEAM,
    name: names.includes(address.get("show")) ? address.get("show") : names[0],
    layer: DATA.layers[number("layer")] ?? MOST_FLOWN,
  };
}

function choose(key, value) {
  const address = new URLSearchParams(location.hash.slice(1));
  address.set(key, value);
  location.hash = address;
}

function choice(key, value, isChosen, ...content) {
  const button = element("button", { id: `${key}-${value}`, onclick: () => choose(key, value) }, ...content);
  button.setAttribute("aria-pressed", isChosen);
  return button;
}

function drawChoices({ cell, beam, names, name, layer }) {
  const focused = document.activeElement.id;
  const cells = [...DATA.cells].sort((a, b) => b.rsrp_db - a.rsrp_db).map((each) => {
    const carrier = each.ssb_frequency_hz ? `${fixed(each.ssb_frequency_hz / 1e6, 2)} MHz, ` : "";
    const facts = `${carrier}${fixed(each.rsrp_db)} ${DATA.levelUnits}${each.proof === "crc" ? "" : ", no MIB"}`;
    const label = [swatch(identityColour(each.cell)), element("b", {}, cellName(each)), element("small", {}, facts)];
    return choice("cell", each.cell, each === cell, ...label);
  });
  const all = [element("b", {}, "Overview"), element("small", {}, counted(cells.length, "cell"))];
  byId("cells").replaceChildren(choice("cell", "all", !cell, ...all), ...cells);
  byId("quantities").replaceChildren(...names.map((n) => choice("show", n, n === name, DATA.quantities[n].title)));
  const beams = Object.keys(cell?.beams ?? {}).map((b) => choice("beam", b, Number(b) === beam, b));
  byId("beams").hidden = beams.length < 2;
  byId("beams").replaceChildren(choice("beam", "best", beam === BEST_BEAM, "Best beam"), ...beams);
  byId("layers").value = DATA.layers.indexOf(layer);
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

function valueText(name, value) {
  if (name === "best_cell") return cellName(DATA.cells[value]);
  return name.endsWith("_db") ? `${fixed(value)} ${DATA.quantities[name].units}` : String(value);
}

function drawLegend(name, values) {
  const quantity = DATA.quantities[name];
  const key = (colour, label) => element("span", {}, swatch(colour), label);
  let keys;
  if (quantity.ramp) {
    const ramp = element("span", { className: "ramp", style: `background: linear-gradient(90deg, ${quantity.ramp})` });
    keys = [element("span", {}, quantity.low, ramp, `${quantity.high} ${quantity.units}`)];
  } else {
    const present = [...new Set(values)].filter(Number.isFinite).sort((a, b) => a - b);
    keys = present.map((value) => key(identityColour(value), valueText(name, value)));
  }
  const silent = DATA.statuses.filter((status) => status.colour).map(({ colour, label }) => key(colour, label));
  byId("legend").replaceChildren(element("b", {}, quantity.title), ...keys, ...silent, key(null, "not flown"));
}

function mapNote(cell, map, sites) {
  const notes = [];
  if (!cell) {
    notes.push(`A strong interferer is within ${DATA.interfererMarginDb} dB of the best cell, on its frequency.`);
  } else if (!map) {
    notes.push("It was heard only where the position is not known.");
  } else {
    notes.push(`Heard in ${counted(map.squares_heard, "flown square")}.`);
    notes.push(
      map.rsrp_error_db === null
        ? "Nothing is kriged."
        : `Kriged between them, with a cross-validated RMS error of ${fixed(map.rsrp_error_db)} dB in RSRP and ` +
          `${fixed(map.sinr_error_db)} dB in SINR. Beyond the outer lines it is larger: see the uncertainty.`,
    );
  }
  if (sites.length && cell) notes.push(`Its site's 95% error ellipse reaches ${fixed(sites[0].semi_major_m, 0)} m.`);
  else if (sites.length) notes.push("Triangles are estimated sites, with 95% error ellipses.");
  if (GRID.stride > 1) notes.push(`One square in ${GRID.stride ** 2} is drawn; the results file has all.`);
  return notes.join(" ");
}

function showReadout(pixel, latitude, longitude) {
  if (!shown) return;
  const place = shown.places[pixel] ?? -1;
  const lines = [`${latitude.toFixed(5)}, ${longitude.toFixed(5)}`, DATA.statuses[shown.status[place] ?? 0].label];
  for (const name of shown.names) {
    const value = shown.grids[name]?.[place];
    if (Number.isFinite(value)) lines.push(`${DATA.quantities[name].title}: ${valueText(name, value)}`);
  }
  Object.assign(byId("readout"), { hidden: false, textContent: lines.join("\n") });
}

function drawCharts({ cell, beam }) {
  const cells = cell ? [cell] : DATA.cells;
  const beams = cells.flatMap((each) => Object.values(each.beams));
  drawCfo(cells);
  drawSinr(beam === BEST_BEAM ? beams : [cell.beams[beam]]);
  drawCancellation(cells, beams);
}

async function update() {
  const [address, now] = [location.hash, chosen()];
  const { cell, beam, name, names, layer } = now;
  drawChoices(now);
  drawCharts(now);
  const map = layer.maps.find((each) => each.cell === cell?.cell && each.beam === beam);
  const [places, grids] = await Promise.all([unpackPlaces(layer), unpackGrids(cell ? map?.grids ?? {} : layer.overview)]);
  if (address !== location.hash) return; // a later choice has overtaken this one
  shown = { places, grids, names, status: grids.status ?? grids.any_status ?? [] };
  const sites = DATA.sites.filter((site) => !cell || site.cell === cell.cell);
  view.show(grids[name] && rasterise(places, grids[name], shown.status, DATA.quantities[name]), sites);
  drawLegend(name, grids[name]);
  byId("map-note").textContent = mapNote(cell, map, sites);
  document.body.dataset.drawn = address;
}

document.title = byId("title").textContent = `Radio map of ${DATA.title}`;
byId("facts").append(...DATA.facts.map((fact) => element("li", {}, fact)));
byId("footer").textContent = `cfotool ${DATA.version}. Drag the map to move it; pinch, or Ctrl and scroll, to zoom.`;
byId("warnings").append(...(DATA.warnings.length ? DATA.warnings : ["None."]).map((text) => element("li", {}, text)));
if (DATA.warnings.length) {
  const link = element("a", { href: "#" }, counted(DATA.warnings.length, "warning"));
  link.onclick = (event) => {
    event.preventDefault();
    byId("warnings-card").scrollIntoView();
  };
  byId("facts").append(element("li", {}, link));
  byId("warnings-card").classList.add("some");
}
byId("layers").append(...DATA.layers.map((layer, k) => new Option(`${layer.name} (${counted(layer.flown, "square")})`, k)));
byId("layers").onchange = (event) => choose("layer", event.target.value);
byId("zoom-in").onclick = () => view.zoom(1.5);
byId("zoom-out").onclick = () => view.zoom(1 / 1.5);
byId("fit-flight").onclick = () => view.fit([]);
byId("fit-sites").onclick = () => view.fit(DATA.sites);
byId("fit-sites").hidden = !DATA.sites.length;
byId("map").onpointerleave = () => (byId("readout").hidden = true);
addEventListener("hashchange", update);
addEventListener("resize", () => drawCharts(chosen()));
view.fit(DATA.sites.filter((site) => Math.hypot(...site.position) < 3 * Math.max(WIDTH_M, HEIGHT_M)));
update();
