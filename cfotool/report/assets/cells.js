// The tables of cells and beams, and what a cell says of itself.

const TECHNOLOGIES = { nr: "5G NR", lte: "LTE", ofdm: "OFDM" };
const PROOFS = { crc: "MIB's CRC", correlation: "Correlation" };
const IS_CANCELLED = DATA.stages.includes("sic");

/** Columns are [title, value of a row, whether it is text]. Those with no value at all are left out. */
function drawTable(id, rows, columns, isChosen, onChoice) {
  const isBlank = (value) => [undefined, null, false, "", "–"].includes(value);
  const shown = columns.filter(([, value]) => rows.some((row) => !isBlank(value(row))));
  const cell = (tag, isText, content) => element(tag, { className: isText ? "text" : "" }, ...[content].flat());
  const line = (row) => {
    const cells = shown.map(([, value, isText]) => cell("td", isText, isBlank(value(row)) ? "–" : value(row)));
    return element("tr", { className: isChosen(row) ? "chosen" : "", onclick: () => onChoice(row) }, ...cells);
  };
  const head = element("tr", {}, ...shown.map(([title, , isText]) => cell("th", isText, title)));
  write(id, element("thead", {}, head), element("tbody", {}, ...rows.map(line)));
}

/** Measurements that a beam has only because the other cells were cancelled. */
const addedTo = (beam) => Math.max(beam.measured - (beam.detected ?? beam.measured), 0);

function drawCells({ cell }) {
  const { scrollTop, scrollLeft } = byId("cell-table").parentNode;
  const columns = [
    ["Cell", (each) => [swatch(each.colour), cellName(each)], true],
    [`RSRP (${DATA.levelUnits})`, (each) => fixed(each.rsrp_db)],
    ["SINR (dB)", (each) => fixed(each.sinr_db)],
    ["CFO (Hz)", (each) => fixed(each.cfo_hz)],
    ["Type", (each) => TECHNOLOGIES[each.rat], true],
    ["MHz", (each) => fixed((each.ssb_frequency_hz ?? NaN) / 1e6, 3)],
    ...Object.keys(STRONGEST_FIRST[0].brief).map((title) => [title, (each) => each.brief[title], true]),
    ["Beams", (each) => each.rat === "nr" && each.n_beams],
    ["Readings", (each) => IS_IMPORTED && whole(sum(beamsOf(each).map((beam) => beam.measured)))],
    ["Proof", (each) => PROOFS[each.proof], true],
    ["Found", (each) => ({ detect: "Directly", sic: "By cancelling" })[each.found_by], true],
  ];
  drawTable("cell-table", STRONGEST_FIRST, columns, (each) => each === cell, (each) => choose("cell", each.cell));
  byId("cell-table").parentNode.scrollTo(scrollLeft, scrollTop);
  write("cells-note", cellsNote());
}

function cellsNote() {
  if (IS_IMPORTED) return "These levels were measured by another instrument.";
  if (STRONGEST_FIRST[0].pci < 0) return "The figures are medians.";
  if (!DATA.stages.includes("estimate")) return "These are detections. Run the later stages to measure them.";
  const meaning = "RSRP and SINR are the means of each cell's strongest beam, with the other cells present. ";
  if (!IS_CANCELLED) return meaning + "Run cfotool sic to look for weaker cells under these.";
  const beams = DATA.cells.flatMap(beamsOf);
  const gains = [
    [DATA.cells.filter((each) => each.found_by === "sic").length, DATA.cells.length, "cell"],
    [beams.length > DATA.cells.length && beams.filter((beam) => beam.detected === 0).length, beams.length, "beam"],
    [sum(beams.map(addedTo)), sum(beams.map((beam) => beam.measured)), "measurement"],
  ].filter(([count]) => count);
  const words = gains.map(([count, all, noun]) => `${whole(count)} of ${counted(all, noun)}`);
  return `${meaning}Cancellation added ${new Intl.ListFormat("en-GB").format(words) || "nothing"}.`;
}

function drawBeams(cell, shownBeam) {
  const of = (value) => (beam) => value(cell.beams[beam]);
  const columns = [
    ["Beam", String, true],
    [`RSRP (${DATA.levelUnits})`, of((own) => fixed(own.summary?.rsrp_db))],
    ["Median SINR (dB)", of((own) => fixed(medianDb(own.sinrCounts[0])))],
    ["After cancelling (dB)", of((own) => fixed(medianDb(own.sinrCounts[1])))],
    ["Peak over threshold (dB)", of((own) => own.evidence?.correlation && fixed(peakMarginDb(own.evidence.correlation, 1)))],
    ["Measurements", of((own) => whole(own.measured))],
    ["Added", of((own) => IS_CANCELLED && whole(addedTo(own)))],
  ];
  byId("beams-card").hidden = beamNumbers(cell).length < 2;
  drawTable("beam-table", beamNumbers(cell), columns, (beam) => beam === shownBeam, (beam) => choose("beam", beam));
}

function drawIdentity(cell) {
  const line = ([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value));
  const group = ({ title, facts, note }) =>
    element("div", {}, element("h3", {}, title), element("dl", {}, ...facts.map(line)), element("p", { className: "note" }, note));
  write("identity", ...cell.facts.map(group));
  byId("identity").hidden = !cell.facts.length;
}
