// Levels and CFO over time, and the distribution of SINR.

const FAULT_COLOURS = { clipped: ALARM, zeros: "#7b838c", not_finite: "#9c4fc4", gap: "#e07b00" };
const FAULT_NAMES = { clipped: "Clipped", zeros: "Zeros", not_finite: "Not a number", gap: "Samples lost or added" };
const TIME_SPAN_S = extent(
  DATA.cells.flatMap(beamsOf).flatMap((beam) => beam.series.time_s ?? []),
  Math.min(DATA.capture?.length_s ?? 1, 0.1),
).map((s, _, [first, last]) => Math.max(s, DATA.capture ? (first - last) / 100 : s)); // with little room before time zero

let zoomedSpan = null;

/** A gap is a band. The other faults are counted over seconds, so a strip along the top says only roughly where. */
function markFaults(plot, scale = 1) {
  for (const { kind, time_s } of DATA.faults) {
    const band = { class: "fault", ...plot.frame(time_s.map((s) => s * scale)), fill: FAULT_COLOURS[kind] };
    plot.add("rect", kind === "gap" ? { ...band, "fill-opacity": 0.25, stroke: band.fill } : { ...band, height: 6, stroke: "#fff" });
  }
}

const faultKeys = () => [...new Set(DATA.faults.map(({ kind }) => kind))].map((kind) => key(FAULT_COLOURS[kind], FAULT_NAMES[kind]));

/** Each trace has a series, the name of a column and of its error, a colour and a label. */
function drawOverTime(id, traces, label, leastSpan, note) {
  const shown = traces.filter(({ series, name }) => series.time_s && series[name]);
  byId(id).parentNode.hidden = !shown.length;
  if (!shown.length) return;
  const span = zoomedSpan ?? TIME_SPAN_S;
  const inView = ({ series, name }) => series[name].filter((_, k) => series.time_s[k] >= span[0] && series.time_s[k] <= span[1]);
  // Room for the usual error bar, though not for the longest.
  const errors = shown.flatMap(({ series, error }) => series[error] ?? []).sort((a, b) => a - b);
  const room = errors[errors.length >> 1] ?? 0;
  const limits = extent(shown.flatMap(inView).filter(Number.isFinite).flatMap((value) => [value - room, value + room]), leastSpan);
  const onZoom = (chosenSpan) => {
    zoomedSpan = chosenSpan;
    drawSeries(chosen());
  };
  const plot = new Plot(byId(id), span, limits, "Time (s)", label, { onZoom });
  markFaults(plot);
  const most = Math.max(...shown.map((each) => inView(each).length));
  const size = most > 300 ? 2.2 : most > 30 ? 3.5 : 6;
  for (const { series, name, error, colour, label } of shown) {
    if (series[error]) plot.errorBars(series.time_s, series[name], series[error], colour);
    plot.dots(series.time_s, series[name], colour, size).append(shape("title", {}, label));
  }
  const keys = shown.length > 1 && shown[0].series === shown[1].series ? shown.map((each) => key(each.colour, each.label)) : [];
  write(`${id}-note`, ...keys, note);
}

/** What stands in place of charts that would each have one point. */
function soleBlock({ series }) {
  const figure = (label, name, error, units, digits = 1) =>
    series[name] && `${label} ${fixed(series[name][0], digits)}${series[error] ? ` ± ${fixed(series[error][0], digits)}` : ""} ${units}`;
  const figures = [
    figure("RSRP", "rsrp_db", "rsrp_std_db", DATA.levelUnits, 2),
    figure("SINR", "sinr_db", "sinr_std_db", "dB"),
    figure("CFO", "cfo_hz", "cfo_std_hz", "Hz"),
    figure("fine CFO", "cfo_fine_hz", "cfo_fine_std_hz", "Hz", 2),
  ];
  return `It was measured in one block: ${figures.filter(Boolean).join(", ")}. The errors are standard errors.`;
}

function drawSeries({ cell, beam }) {
  const cells = (cell ? [cell] : [...STRONGEST_FIRST].reverse()).filter((each) => beamOf(each, beam));
  write("series-of", cell ? cellName(cell) + (beam === BEST_BEAM ? "" : `, beam ${beam}`) : "all cells");
  byId("series").hidden = cells.every((each) => beamOf(each, beam).measured < 2);
  if (byId("series").hidden) {
    const note = cell ? cells.map((each) => soleBlock(beamOf(each, beam))) : ["No cell was measured in more than one block."];
    return write("series-note", ...note);
  }
  const traces = (name, error, overrides) =>
    cells.map((each) => ({
      series: beamOf(each, beam).series,
      name,
      error: cell && error,
      colour: each.colour,
      label: cellName(each),
      ...overrides,
    }));
  drawOverTime("rsrp", traces("rsrp_db", "rsrp_std_db"), `RSRP (${DATA.levelUnits})`, 2, "");
  const isPair = cell && IS_CANCELLED && DATA.cells.length > 1;
  const sinr = [
    ...traces("sinr_db", "sinr_std_db", isPair && { colour: PRESENT, label: "Other cells present" }),
    ...(isPair ? traces("sinr_after_sic_db", "sinr_std_db", { label: "Other cells cancelled" }) : []),
  ];
  drawOverTime("sinr", sinr, "SINR (dB)", 2, cell ? (sinr[0]?.series.sinr_std_db ? "Its bars are a rough guide." : "") : "With the other cells present.");
  const cfo = [
    ...traces("cfo_hz", "cfo_std_hz", cell && { label: "Within SSBs" }),
    ...(cell ? traces("cfo_fine_hz", "cfo_fine_std_hz", { colour: INK, label: "Fine, across bursts" }) : []),
  ];
  drawOverTime("cfo", cfo, "CFO (Hz)", 10, cell ? "" : "The receiver's oscillator moves all cells alike. Their Doppler shifts differ.");
  drawSpread(cells.map((each) => beamOf(each, beam)));

  const stride = Math.max(1, ...cells.map((each) => beamOf(each, beam).stride));
  const isBest = beam === BEST_BEAM && cells.some((each) => each.beams[BEST_BEAM]);
  write(
    "series-note",
    `A point is one ${IS_IMPORTED ? "reading" : "block"}${isBest ? ", from the strongest beam in it" : ""}. `,
    stride > 1 && `As few as one in ${stride} are drawn. `,
    !IS_IMPORTED && (cell ? "A bar reaches one standard error each way. " : "Choose a cell to see its standard errors. "),
    "Drag across a chart to zoom in, and double-click to zoom out. ",
    ...faultKeys(),
  );
}

/** From a histogram with bins of 1 dB. */
function medianDb(counts) {
  let rest = sum(counts) / 2;
  for (const [bin, count] of counts.entries()) {
    if (count && count >= rest) return DATA.sinrLowDb + bin + rest / count;
    rest -= count;
  }
  return NaN;
}

function drawSpread(beams) {
  const counts = (which) => beams[0]?.sinrCounts[which].map((_, bin) => sum(beams.map((beam) => beam.sinrCounts[which][bin]))) ?? [];
  const series = [
    { label: IS_CANCELLED && DATA.cells.length > 1 ? "Other cells present" : "SINR", colour: PRESENT, counts: counts(0) },
    { label: "Other cells cancelled", colour: CANCELLED, counts: IS_CANCELLED && DATA.cells.length > 1 ? counts(1) : [] },
  ].filter(({ counts }) => sum(counts));
  byId("spread").parentNode.hidden = !series.length;
  if (!series.length) return;
  const used = series.flatMap(({ counts }) => [...counts.keys()].filter((bin) => counts[bin]));
  const [first, last] = [Math.min(...used) - 3, Math.max(...used) + 3];
  const share = ({ counts }, bin) => (100 * (counts[bin] ?? 0)) / sum(counts);
  const highest = Math.max(...series.flatMap((each) => used.map((bin) => share(each, bin))));
  const span = [first, last + 1].map((bin) => DATA.sinrLowDb + bin);
  const plot = new Plot(byId("spread"), span, [0, 1.05 * highest], "SINR (dB)", "Share (%)");
  for (const each of series) {
    let d = `M${plot.x(span[0])} ${plot.y(0)}`;
    for (let bin = first; bin <= last; bin++) d += `V${plot.y(share(each, bin))}H${plot.x(DATA.sinrLowDb + bin + 1)}`;
    plot.add("path", { d, stroke: each.colour, fill: each.colour, "fill-opacity": 0.25 });
  }
  write("spread-note", ...series.map(({ label, colour, counts }) => key(colour, `${label}: median ${fixed(medianDb(counts))} dB`)));
}
