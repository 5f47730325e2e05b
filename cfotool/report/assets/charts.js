// The charts and the table. Each takes the chosen cells, or the counts of the chosen beams.

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function extent(values, leastSpan) {
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const pad = Math.max(0.04 * (high - low), (leastSpan - (high - low)) / 2);
  return [low - pad, high + pad];
}

function ticks([low, high], most) {
  const step = roundStep((high - low) / most);
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, k) => Number(((first + k) * step).toPrecision(12)));
}

/** Draws axes into `holder`. Returns the drawing, and the mapping from data to it. */
function axes(holder, xs, ys, xLabel, yLabel) {
  const [width, height] = [holder.clientWidth, 250];
  const [left, right, top, bottom] = [68, width - 12, 8, height - 38];
  const x = (value) => left + ((value - xs[0]) / (xs[1] - xs[0])) * (right - left);
  const y = (value) => bottom - ((value - ys[0]) / (ys[1] - ys[0])) * (bottom - top);
  const text = (at, anchor, words) => shape("text", { transform: at, "text-anchor": anchor }, words);
  const svg = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": yLabel });
  for (const tick of ticks(xs, 8)) {
    svg.append(shape("path", { class: "rule", d: `M${x(tick)} ${top}V${bottom}` }));
    svg.append(text(`translate(${x(tick)} ${bottom + 15})`, "middle", tick));
  }
  for (const tick of ticks(ys, 6)) {
    svg.append(shape("path", { class: "rule", d: `M${left} ${y(tick)}H${right}` }));
    svg.append(text(`translate(${left - 6} ${y(tick) + 4})`, "end", tick));
  }
  svg.append(text(`translate(${(left + right) / 2} ${height - 4})`, "middle", xLabel));
  svg.append(text(`translate(11 ${(top + bottom) / 2}) rotate(-90)`, "middle", yLabel));
  holder.replaceChildren(svg);
  return { svg, x, y };
}

function nothingIn(id) {
  byId(id).replaceChildren();
  byId(`${id}-note`).textContent = "Nothing was measured.";
}

function drawCfo(cells) {
  const points = cells.flatMap((cell) => cell.cfo);
  if (!points.length) return nothingIn("cfo");
  const spans = [extent(points.map((p) => p[0]), 0.1), extent(points.map((p) => p[1]), 10)];
  const { svg, x, y } = axes(byId("cfo"), ...spans, "Time (s)", "CFO (Hz)");
  const within = (hz) => Math.min(Math.max(hz, spans[1][0]), spans[1][1]);
  for (const cell of cells) {
    const pen = { stroke: identityColour(cell.cell), "stroke-linecap": "round" };
    if (cells.length === 1) {
      const bars = cell.cfo.map(([s, hz, std]) => `M${x(s)} ${y(within(hz - std))}V${y(within(hz + std))}`);
      svg.append(shape("path", { ...pen, opacity: 0.4, d: bars.join("") }));
    }
    const dots = cell.cfo.map(([s, hz]) => `M${x(s)} ${y(hz)}h0`);
    const size = cell.cfo.length > 300 ? 2 : 4;
    svg.append(shape("path", { ...pen, "stroke-width": size, d: dots.join("") }, shape("title", {}, cellName(cell))));
  }
  byId("cfo-note").textContent =
    cells.length === 1
      ? "One CFO for each block, from all the cell's beams, with its standard error."
      : "The receiver's oscillator moves all cells alike; their Doppler shifts differ.";
}

/** The summed histogram of SINR: 0 with the other cells present, 1 with them cancelled. */
function histogram(beams, which) {
  return beams[0]?.sinr[which].map((_, bin) => sum(beams.map((beam) => beam.sinr[which][bin]))) ?? [];
}

function medianDb(counts) {
  let rest = sum(counts) / 2;
  for (const [bin, count] of counts.entries()) {
    if (count && count >= rest) return DATA.sinrLowDb + bin + rest / count;
    rest -= count;
  }
  return NaN;
}

function drawSinr(beams) {
  const series = [
    { label: "Other cells present", colour: "#1a5fb4", counts: histogram(beams, 0) },
    { label: "Other cells cancelled", colour: "#e07b00", counts: DATA.cancelled ? histogram(beams, 1) : [] },
  ].filter(({ counts }) => sum(counts));
  if (!series.length) return nothingIn("sinr");
  const used = series.flatMap(({ counts }) => [...counts.keys()].filter((bin) => counts[bin]));
  const [first, last] = [Math.min(...used) - 2, Math.max(...used) + 2];
  const percent = ({ counts }, bin) => (100 * (counts[bin] ?? 0)) / sum(counts);
  const highest = Math.max(...series.flatMap((each) => used.map((bin) => percent(each, bin))));
  const span = [first, last + 1].map((bin) => DATA.sinrLowDb + bin);
  const { svg, x, y } = axes(byId("sinr"), span, [0, 1.05 * highest], "SINR (dB)", "Measurements (%)");
  for (const each of series) {
    let d = `M${x(span[0])} ${y(0)}`;
    for (let bin = first; bin <= last; bin++) d += `V${y(percent(each, bin))}H${x(DATA.sinrLowDb + bin + 1)}`;
    svg.append(shape("path", { d, stroke: each.colour, fill: each.colour, "fill-opacity": 0.22 }));
  }
  const key = ({ label, colour, counts }) => [swatch(colour), `${label}: median ${fixed(medianDb(counts))} dB. `];
  byId("sinr-note").replaceChildren(...series.flatMap(key));
}

function drawCancellation(cells, beams) {
  const total = (own, name) => sum(own.map((beam) => beam[name]));
  const added = (own) => sum(own.map((beam) => Math.max(beam.measured - beam.detected, 0)));
  const hidden = (own) => own.filter((beam) => !beam.detected).length;
  const rows =
    cells.length === 1
      ? Object.entries(cells[0].beams).map(([beam, own]) => [[`Beam ${beam}`], [own]])
      : cells.map((cell) => [[swatch(identityColour(cell.cell)), cellName(cell)], Object.values(cell.beams)]);
  const columns = {
    "Beams": (own) => own.length,
    "Beams added": hidden,
    "Measurements": (own) => total(own, "measured").toLocaleString("en"),
    "Measurements added": (own) => added(own).toLocaleString("en"),
    "Median SINR (dB)": (own) => fixed(medianDb(histogram(own, 0))),
    "After cancelling (dB)": (own) => fixed(medianDb(histogram(own, 1))),
  };
  const shown = Object.entries(columns).slice(cells.length === 1 ? 2 : 0);
  byId("cancellation").hidden = !DATA.cancelled || !rows.length;
  byId("cancellation").replaceChildren(
    element("tr", {}, element("th", {}), ...shown.map(([title]) => element("th", {}, title))),
    ...rows.map(([name, own]) =>
      element("tr", {}, element("td", {}, ...name), ...shown.map(([, value]) => element("td", {}, value(own)))),
    ),
  );
  const gains = [
    [cells.filter((cell) => cell.found_by === "sic").length, cells.length, "cell"],
    [hidden(beams), beams.length, "beam"],
    [added(beams), total(beams, "measured"), "measurement"],
  ].filter(([count]) => count);
  const words = gains.map(([count, all, noun]) => `${count.toLocaleString("en")} of ${counted(all, noun)}`);
  byId("cancellation-note").textContent = DATA.cancelled
    ? `Beyond what detect found, it added ${words.join(", ") || "nothing"}. A measurement is one beam in one block.`
    : "Nothing was cancelled. Run cfotool sic, then cfotool map again, to look under the strong cells.";
}
