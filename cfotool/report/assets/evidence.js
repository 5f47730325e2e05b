// What shows that a cell is there: its constellation, correlation peak and delay profile.

const BIT_COLOURS = ["#1a5fb4", "#e07b00", "#2f9e5b", "#b8337a"]; // for the bit pairs 00, 01, 10 and 11
const PROFILE_FLOOR_DB = -42; // just over the taper's sidelobes
const QPSK = Math.SQRT1_2;

const peakMarginDb = (correlation, which) => Math.max(...correlation.scores_db[which].filter(Number.isFinite)) - correlation.threshold_db;

/** The chosen beam; or for the best beam, the strongest one that has evidence. */
function beamInEvidence(cell, beam) {
  if (beam !== BEST_BEAM) return beam;
  const rank = (each) => (cell.beams[each].evidence ? 1000 : 0) + (cell.beams[each].summary?.rsrp_db ?? 0);
  return beamNumbers(cell).sort((a, b) => rank(b) - rank(a))[0];
}

/** The symbols by the bits that were sent, as [colour, I, Q], and how far an axis must reach. */
function symbolGroups({ parts, step }, sent) {
  const groups = (sent ? BIT_COLOURS : [INK]).map((colour) => [colour, [], []]);
  for (let k = 0; 2 * k < parts.length; k++) {
    const group = groups[sent ? sent[k] : 0];
    group[1].push(parts[2 * k] * step);
    group[2].push(parts[2 * k + 1] * step);
  }
  const sizes = parts.map(Math.abs).sort((a, b) => a - b);
  return { groups, reach: Math.max(1.5, 1.25 * step * sizes[Math.floor(0.97 * sizes.length)]) };
}

function drawConstellation(id, title, constellation, sent) {
  const { groups, reach } = symbolGroups(constellation, sent);
  const plot = new Plot(byId(id), [-reach, reach], [-reach, reach], "In phase", "Quadrature", { isSquare: true });
  for (const [colour, i, q] of groups) plot.dots(i, q, colour, 4).setAttribute("opacity", 0.75);
  const ideal = (x, y) => `M${x - 4} ${y}h8M${x} ${y - 4}v8`;
  for (const pen of [{ stroke: "#fff", "stroke-width": 3.5 }, { stroke: INK, "stroke-width": 1.4 }]) {
    plot.path([QPSK, QPSK, -QPSK, -QPSK], [QPSK, -QPSK, QPSK, -QPSK], pen, ideal);
  }
  const figures = sent ? `SINR ${fixed(constellation.sinr_db)} dB, ${percent(constellation.bitErrors)} of bits wrong` : "";
  write(`${id}-title`, element("b", {}, title), element("small", {}, figures));
}

function drawConstellations({ constellations, sent, n_cancelled }) {
  byId("after-figure").hidden = !n_cancelled;
  byId("constellation-card").classList.toggle("wide", n_cancelled > 0);
  drawConstellation("before", "As received", constellations[0], sent);
  if (n_cancelled) drawConstellation("after", `With ${counted(n_cancelled, "other cell")} cancelled`, constellations[1], sent);
  write(
    "constellation-note",
    `Each point is one of ${constellations[0].parts.length / 2} equalised symbols of the broadcast channel, and the crosses are the four that can be sent. `,
    sent
      ? "The colours show which one was sent, according to the decoded MIB. Wrong bits are counted before the decoder corrects them."
      : "The MIB was not decoded, so what was sent is not known.",
  );
}

function drawCorrelation({ correlation, n_cancelled }) {
  const { first_s, step_s, scores_db, threshold_db, n_bursts } = correlation;
  const delays = evenly(1e6 * first_s, 1e6 * step_s, scores_db[0]);
  const highest = Math.max(threshold_db, ...scores_db.flat());
  const plot = new Plot(byId("correlation"), [delays[0], delays.at(-1)], [-6, highest + 2], "Delay (µs)", "Over noise (dB)");
  const traces = n_cancelled ? [[0, PRESENT, "As received"], [1, CANCELLED, "Others cancelled"]] : [[1, CANCELLED, "Correlation"]];
  for (const [which, colour] of traces) plot.line(delays, scores_db[which], colour, 1.6);
  plot.line(plot.xs, [threshold_db, threshold_db], ALARM, 1.2).setAttribute("stroke-dasharray", "5 4");
  const margin = peakMarginDb(correlation, 1);
  write(
    "correlation-note",
    ...traces.map(([, colour, label]) => key(colour, label)),
    key(ALARM, "Threshold"),
    element("br", {}),
    `In ${counted(n_bursts, "burst")}, the peak is ${fixed(Math.abs(margin))} dB ${margin < 0 ? "under" : "over"} the threshold. `,
    `Noise passes that once in ${whole(Math.round(1 / DATA.falseAlarmRate))} tries.`,
  );
}

function drawProfile({ first_s, step_s, level_db }, cell) {
  const delays = evenly(1e6 * first_s, 1e6 * step_s, level_db);
  const paths = delays.filter((_, k) => level_db[k] > PROFILE_FLOOR_DB);
  const span = [Math.max(Math.min(paths[0] - 1, -2), delays[0]), Math.min(Math.max(paths.at(-1) + 1, 4), delays.at(-1))];
  const plot = new Plot(byId("profile"), span, [PROFILE_FLOOR_DB, 2], "Delay (µs)", "Power (dB)");
  const colour = cell.colour;
  const outline = plot.line([delays[0], ...delays, delays.at(-1)], [-99, ...level_db, -99], colour, 1.6);
  outline.setAttribute("fill", `${colour}30`);
  write("profile-note", "The channel's paths, relative to the strongest. An echo 1 µs late has travelled 300 m further.");
}

function thumbnail(constellation, sent, caption) {
  const { groups, reach } = symbolGroups(constellation, sent);
  const at = (value) => Math.round((500 * value) / reach) / 10;
  const svg = shape("svg", { viewBox: "-50 -50 100 100", role: "img", "aria-label": caption });
  svg.append(shape("path", { class: "rule", d: "M-50 0H50M0 -50V50" }), shape("rect", { class: "frame", x: -50, y: -50, width: 100, height: 100 }));
  for (const [stroke, i, q] of groups) {
    const d = i.map((x, k) => `M${at(x)} ${at(-q[k])}h0`).join("");
    svg.append(shape("path", { d, stroke, "stroke-width": 1.8, "stroke-linecap": "round", opacity: 0.75 }));
  }
  const figure = sent ? `, ${fixed(constellation.sinr_db, 0)} dB` : "";
  return element("span", {}, svg, element("small", {}, caption + figure));
}

function galleryCard(cell) {
  const beam = beamInEvidence(cell, BEST_BEAM);
  const { constellations, sent, n_cancelled } = cell.beams[beam]?.evidence ?? {};
  if (!constellations?.length) return null;
  const pair = element("span", { className: "pair" }, thumbnail(constellations[0], sent, "Received"));
  if (n_cancelled) pair.append(thumbnail(constellations[1], sent, "Cancelled"));
  const name = [swatch(cell.colour), element("b", {}, cellName(cell)), cell.rat === "nr" ? `, beam ${beam}` : ""];
  return element("button", { className: "card", onclick: () => choose("cell", cell.cell) }, ...name, pair);
}

/** Why the page has no samples to show, as text and nodes; empty if it has them. */
function whyNoSamples(what) {
  if (!DATA.capture) return [`This file merges others. For ${what}, run `, element("code", {}, "cfotool report"), " on one of those. "];
  if (!DATA.hasEvidence) return [`To add ${what} to this page, run `, element("code", {}, "cfotool report"), " on the results file. "];
  return DATA.lacksCapture ? [`This page lacks ${what}, because the capture had been moved or changed. `] : [];
}

function drawEvidence({ cell, beam }) {
  const lacking = whyNoSamples("the constellations and correlation peaks");
  const cards = cell ? [] : STRONGEST_FIRST.map(galleryCard).filter(Boolean);
  write("gallery", ...cards);
  byId("evidence").hidden = !cell;
  if (!cell) {
    const caption = "Each cell's broadcast channel with its SINR, as received and with the other cells cancelled. ";
    write("evidence-of", "all cells");
    return write("evidence-note", cards.length && caption, ...lacking, "Choose a cell to see more of it.");
  }
  const shown = beamInEvidence(cell, beam);
  const evidence = cell.beams[shown]?.evidence ?? {};
  const origin = Number.isFinite(evidence.time_s) && `From the block at ${trimmed(evidence.time_s)} s, its best among those that were read. `;
  const isMissed = !origin && DATA.recording && DATA.stages.includes("estimate");
  write("evidence-of", cellName(cell) + (cell.rat === "nr" && shown !== undefined ? `, beam ${shown}` : ""));
  write("evidence-note", origin, isMissed && "This beam is in none of the excerpts that were read. ", ...lacking);
  byId("constellation-card").hidden = !evidence.constellations?.length;
  byId("correlation-card").hidden = !evidence.correlation;
  byId("profile-card").hidden = !evidence.profile;
  if (evidence.constellations?.length) drawConstellations(evidence);
  if (evidence.correlation) drawCorrelation(evidence);
  if (evidence.profile) drawProfile(evidence.profile, cell);
  drawIdentity(cell);
  drawBeams(cell, shown);
}
