// The head of the page, and drawing everything again when a choice changes.

const HAS_CELLS = DATA.cells.length > 0;
const IS_CELLULAR = DATA.cells.some((cell) => cell.pci >= 0);
const HAS_EVIDENCE = IS_CELLULAR && !IS_IMPORTED;

function captureFacts({ name, start, rate_hz, centres_hz, antennas }) {
  const tunings = [centres_hz[0], centres_hz.at(-1)].map((hz) => hz && megahertz(hz));
  return [
    name,
    start,
    `${trimmed(rate_hz / 1e6, 6)} MS/s`,
    centres_hz.length > 1 ? `${centres_hz.length} tunings from ${tunings.join(" to ")}` : `centre ${tunings[0] ?? "not known"}`,
    antennas > 1 && `${antennas} antennas`,
  ];
}

function drawHead() {
  const { capture, warnings } = DATA;
  document.title = `Report on ${DATA.title}`;
  write("title", DATA.title);
  const origin = IS_IMPORTED ? "Imported measurements" : `Merged from ${counted(DATA.sources, "file")}`;
  write("facts", ...(capture ? captureFacts(capture) : [origin]).filter(Boolean).map((fact) => element("li", {}, fact)));
  const beams = sum(DATA.cells.filter((cell) => cell.rat === "nr").map((cell) => beamNumbers(cell).length));
  const levels = DATA.cells.map((cell) => cell.rsrp_db).filter(Number.isFinite);
  const figures = {
    Cells: (IS_CELLULAR || !HAS_CELLS) && whole(DATA.cells.length),
    Beams: beams && whole(beams),
    "Strongest cell": IS_CELLULAR && levels.length && `${fixed(levels.reduce((a, b) => Math.max(a, b)))} ${DATA.levelUnits}`,
    "Weakest cell": levels.length > 1 && `${fixed(levels.reduce((a, b) => Math.min(a, b)))} ${DATA.levelUnits}`,
    Recorded: capture && duration(capture.length_s) + (capture.segments > 1 ? ` in ${whole(capture.segments)} parts` : ""),
  };
  const figure = ([name, value]) => value && element("div", {}, element("dt", {}, name), element("dd", {}, value));
  write("figures", ...Object.entries(figures).map(figure));
  byId("warnings-card").hidden = !warnings.length;
  write("warnings-title", counted(warnings.length, "warning"));
  write("warnings", ...warnings.map((text) => element("li", {}, text)));
  const units = DATA.levelUnits === "dBFS" ? "Levels are in dBFS, relative to the receiver's full scale, and are not calibrated." : "";
  write("footer", `Made by cfotool ${DATA.version}. Stages: ${DATA.stages.join(", ")}. ${units}`);
}

function arrangeSections() {
  byId("silence").hidden = HAS_CELLS;
  for (const hint of document.querySelectorAll("[data-rat]")) hint.hidden = !hint.dataset.rat.includes(DATA.rat);
  byId("chooser").hidden = byId("cells-section").hidden = byId("series-section").hidden = !HAS_CELLS;
  byId("evidence-section").hidden = !HAS_EVIDENCE;
  byId("recording-section").hidden = !DATA.capture;
  const link = (section) => {
    const onclick = (event) => {
      event.preventDefault(); // the address holds the choices
      section.scrollIntoView();
    };
    return element("a", { href: "#", onclick }, section.querySelector("h2").firstChild.textContent.trim());
  };
  write("contents", ...[...document.querySelectorAll("section:not([hidden])")].map(link));
}

function drawChooser({ cell, beam }) {
  const scrolled = byId("cells").scrollLeft;
  const name = (each) => (DATA.cells.length > 8 ? cellName(each).replace("PCI ", "") : cellName(each));
  const cells = STRONGEST_FIRST.map((each) => choice("cell", each.cell, each === cell, swatch(each.colour), name(each)));
  write("cells", cells.length > 1 && choice("cell", "all", !cell, "All cells"), ...cells);
  byId("cells").scrollLeft = scrolled;
  const [row, pressed] = [byId("cells"), byId(`cell-${cell?.cell}`) ?? byId("cells").firstChild].map((each) => each.getBoundingClientRect());
  byId("cells").scrollLeft += Math.min(pressed.left - row.left, 0) + Math.max(pressed.right - row.right, 0);
  const beams = cell ? beamNumbers(cell).map((each) => choice("beam", each, each === beam, each)) : [];
  byId("beams").hidden = beams.length < 2;
  write("beams", choice("beam", "best", beam === BEST_BEAM, "Best beam"), ...beams);
}

function drawCharts(now) {
  if (HAS_EVIDENCE) drawEvidence(now);
  if (HAS_CELLS) drawSeries(now);
  if (DATA.capture) drawRecording(now);
}

async function update() {
  const [asked, now, focused] = [location.hash, chosen(), document.activeElement.id];
  // Sections change in height, so the one that the reader is looking at is held still.
  const anchor = [...document.querySelectorAll("section:not([hidden])")].find((each) => each.getBoundingClientRect().bottom > innerHeight / 3);
  const top = anchor?.getBoundingClientRect().top;
  const place = scrollY;
  if (HAS_CELLS) drawChooser(now);
  if (HAS_CELLS) drawCells(now);
  drawCharts(now);
  if (place && anchor) scrollBy(0, anchor.getBoundingClientRect().top - top);
  if (DATA.map) await drawMap(now);
  if (focused) byId(focused)?.focus({ preventScroll: true });
  if (asked === location.hash) document.body.dataset.drawn = asked;
}

drawHead();
arrangeSections();
if (DATA.map) setUpMap();
let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== drawnWidth) drawCharts(chosen()); // a phone's toolbar changes only the height
  drawnWidth = innerWidth;
});
addEventListener("hashchange", update);
update();
