// The recording itself: its spectrum, level, spectrograms and faults.

const RECORDING = DATA.recording;
const ANTENNA_COLOURS = [CANCELLED, "#2f9e5b", "#b8337a", "#e07b00"];
const CLIPPED_DB = -0.1; // the highest count of eight bits is 0.07 dB under full scale
const MARK = "#5ff0e0"; // far from every colour of the spectrograms
const FREQUENCY_LABEL = RECORDING?.isAbsolute ? "Frequency (MHz)" : "From the centre (MHz)";

const inMegahertz = (span) => span.map((hz) => hz / 1e6);
const antennaColour = (antenna) => ANTENNA_COLOURS[antenna % ANTENNA_COLOURS.length];
const antennaKeys = (traces) => traces.map((_, k) => key(antennaColour(k), traces.length > 1 ? `Mean, antenna ${k}` : "Mean"));

/** The bands in which cells' SSBs were found, each once, in MHz. */
function ssbBands([low, high]) {
  const bands = new Map();
  for (const cell of DATA.cells) {
    const centre = RECORDING.isAbsolute ? cell.ssb_frequency_hz : cell.offset_hz;
    if (centre === null || centre < low || centre > high || !cell.sync_width_hz) continue;
    const span = inMegahertz([centre - cell.sync_width_hz / 2, centre + cell.sync_width_hz / 2]);
    bands.set(String(span), { span, name: cell.rat === "lte" ? "PSS" : "SSB" });
  }
  return [...bands.values()];
}

/** Limits for levels, which leave out exact silence. */
function levelLimits(levels) {
  const highest = levels.reduce((a, b) => Math.max(a, b));
  return extent(levels.filter((level) => level > highest - 110), 20);
}

function drawSpectrum({ spectra, spectrogram }) {
  const limits = levelLimits(spectra.flatMap((each) => [...each.mean_db.flat(), ...each.highest_db]));
  const plot = new Plot(byId("spectrum"), inMegahertz(spectrogram.frequency_hz), limits, FREQUENCY_LABEL, `Power (${DATA.levelUnits})`);
  for (const { span, name } of ssbBands(spectrogram.frequency_hz)) {
    plot.add("rect", { class: "ssb", ...plot.frame(span), fill: "#19b8a6", opacity: 0.13 });
    plot.label((span[0] + span[1]) / 2, limits[0], name, { dy: -5 });
  }
  for (const { first_hz, step_hz, mean_db, highest_db } of spectra) {
    const frequencies = evenly(first_hz / 1e6, step_hz / 1e6, highest_db);
    plot.line(frequencies, highest_db, PRESENT, 0.8);
    mean_db.forEach((levels, antenna) => plot.line(frequencies, levels, antennaColour(antenna), 1.1));
  }
  write("spectrum-note", ...antennaKeys(spectra[0].mean_db), key(PRESENT, "Highest"), `In a bandwidth of ${trimmed(RECORDING.resolutionHz / 1e3, 1)} kHz.`);
}

/** Seconds or milliseconds, as a factor and a label. */
const timeUnit = ([first, last]) => (last < 1 && first >= 0 ? [1e3, "Time (ms)"] : [1, "Time (s)"]);

function drawLevel() {
  const { level, time_s } = RECORDING;
  const [scale, label] = timeUnit(time_s);
  const times = level.time_s.map((s) => s * scale);
  const plot = new Plot(byId("level"), time_s.map((s) => s * scale), extent([0, ...levelLimits([...level.mean_db.flat(), ...level.peak_db])], 20), label, "Level (dBFS)");
  markFaults(plot, scale);
  plot.line(plot.xs, [0, 0], ALARM, 1).setAttribute("stroke-dasharray", "5 4");
  plot.line(times, level.peak_db, PRESENT, 1);
  level.mean_db.forEach((levels, antenna) => plot.line(times, levels, antennaColour(antenna), 1.2));
  if (DATA.faults.some(({ kind }) => kind === "clipped")) {
    plot.dots(times, level.peak_db.map((peak) => (peak > CLIPPED_DB ? peak : null)), ALARM, 5);
  }
  const peak = Math.max(...level.peak_db);
  write("level-note", ...antennaKeys(level.mean_db), key(PRESENT, "Peak of I or Q"), ...faultKeys(), `The highest peak is at ${fixed(peak)} dBFS.`);
}

function drawSpectrogram({ spectrogram }) {
  const [scale, label] = timeUnit(spectrogram.time_s);
  const spans = [spectrogram.time_s.map((s) => s * scale), inMegahertz(spectrogram.frequency_hz)];
  const plot = new Plot(byId("spectrogram"), ...spans, label, FREQUENCY_LABEL, { height: 280 });
  plot.image(spectrogram.address, ...spans);
  const bands = ssbBands(spectrogram.frequency_hz);
  for (const { span } of bands) {
    plot.add("rect", { ...plot.frame(plot.xs, span), fill: "none", stroke: MARK, "stroke-dasharray": "6 6" });
  }
  markFaults(plot, scale);
  const words = [
    RECORDING.bands.length > 1 ? "All that was recorded in this band. " : "The whole recording. ",
    bands.length ? `Cells were found between the dashed lines. ` : "",
    DATA.capture.segments > 1 ? "A snapshot is drawn until the next begins. " : "",
  ];
  write("spectrogram-note", scaledNote(spectrogram, ...words, ...faultKeys()));
}

const scaledNote = (picture, ...words) =>
  element("div", { className: "scaled" }, element("span", {}, ...words), colourScale(picture, DATA.levelUnits));

function drawCloseUp({ cell, beam }) {
  const subject = cell ?? STRONGEST_FIRST[0];
  const shown = subject && beamInEvidence(subject, beam);
  const holds = (each) => each.beams.some((pair) => pair[0] === subject.cell && pair[1] === shown);
  const view = RECORDING.closeUps.find(holds) ?? RECORDING.closeUps[0];
  const since = (span) => span.map((s) => 1e3 * (s - view.time_s[0]));
  const spans = [since(view.time_s), inMegahertz(view.frequency_hz)];
  const plot = new Plot(byId("close-up"), ...spans, `Milliseconds after ${trimmed(view.time_s[0], 4)} s`, FREQUENCY_LABEL, { height: 320 });
  plot.image(view.address, ...spans);
  const marks = view.marks.filter((mark) => !cell || mark.cell === cell.cell);
  const taken = []; // cells that are in step share one box
  for (const mark of marks) {
    const box = plot.frame(since(mark.time_s), inMegahertz(mark.frequency_hz));
    if (taken.some((other) => Math.abs(other.x - box.x) < box.width / 2 && Math.abs(other.y - box.y) < 2)) continue;
    taken.push(box);
    plot.add("rect", { class: "ssb", ...box, fill: "none", stroke: MARK, "stroke-width": 1.3 });
    const name = DATA.cells[mark.cell].rat === "lte" ? "PSS" : mark.beam;
    plot.add("text", { class: "mark", x: box.x + box.width / 2, y: Math.max(box.y - 4, plot.top + 24), "text-anchor": "middle" }, name);
  }
  const whose = cell ? ` of ${cellName(cell)}` : " that was measured";
  const kind = marks.some((mark) => DATA.cells[mark.cell].rat === "nr") ? `SSB${whose}, with the number of its beam` : `PSS${whose}`;
  write("close-up-note", scaledNote(view, marks.length ? `Each box is one ${kind}.` : "A short excerpt, with no SSB to mark."));
}

/** Offers the bands of a receiver that was retuned. Returns the chosen one, or else the cell's. */
function drawBands(cell) {
  const { bands } = RECORDING;
  const holdsCell = ({ spectrogram: { frequency_hz: [low, high] } }) => low <= cell?.ssb_frequency_hz && cell.ssb_frequency_hz <= high;
  const shown = bands[parseInt(address().get("band"), 10)] ?? bands.find(holdsCell) ?? bands[0];
  const name = (band) => `${inMegahertz(band.spectrogram.frequency_hz).map((mhz) => trimmed(mhz, 1)).join(" to ")} MHz`;
  byId("bands").hidden = bands.length < 2;
  write("bands", ...bands.map((band, k) => choice("band", k, band === shown, name(band))));
  return shown;
}

function drawRecording(now) {
  const partly = RECORDING?.shareRead < 1 && `These charts come from excerpts spread evenly over the recording, ${percent(RECORDING.shareRead)} of it in all. `;
  const isChecked = DATA.capture && !DATA.faults.length;
  write("recording-note", partly, ...whyNoSamples("the spectrum and the level"), isChecked && "No clipping, run of zeros or jump in timing was found.");
  byId("recording").hidden = !RECORDING;
  byId("faults-card").hidden = !DATA.faults.length;
  const when = ([first, last]) => (first === last ? `At ${trimmed(first)} s` : `Between ${trimmed(first)} and ${trimmed(last)} s`);
  write("faults", ...DATA.faults.map(({ time_s, text }) => element("li", {}, element("b", {}, `${when(time_s)}: `), text)));
  if (!RECORDING) return;
  drawCloseUp(now);
  const band = drawBands(now.cell ?? STRONGEST_FIRST[0]);
  drawSpectrum(band);
  drawLevel();
  drawSpectrogram(band);
}
