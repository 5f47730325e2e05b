// What lies under the map. No tile is asked for until the reader chooses the web map.

const MAP = DATA.map;
const GRID = MAP.grid;
const [HEIGHT_M, WIDTH_M] = GRID.shape.map((size) => size * GRID.square_m);
const TILE_PIXELS = 256;
const DEEPEST_ZOOM = 19;
const REST_MS = 200; // tiles are asked for once the view stands still, so a drag loads no trail of them

// The map's coordinates are metres east and north of the grid's south-west corner.
const toDegrees = ([east, north]) => [
  GRID.north - ((HEIGHT_M - north) / GRID.square_m) * GRID.step_latitude,
  GRID.west + (east / GRID.square_m) * GRID.step_longitude,
];
const toMetres = ([latitude, longitude]) => [
  ((longitude - GRID.west) / GRID.step_longitude) * GRID.square_m,
  HEIGHT_M - ((GRID.north - latitude) / GRID.step_latitude) * GRID.square_m,
];

/** Web Mercator, from 0 to 1 east and south. */
function toWorld([latitude, longitude]) {
  const radians = (Math.min(Math.max(latitude, -85.05), 85.05) * Math.PI) / 180;
  return [(longitude + 180) / 360, 0.5 - Math.asinh(Math.tan(radians)) / (2 * Math.PI)];
}

const fromWorld = ([x, y]) => [(Math.atan(Math.sinh(Math.PI * (1 - 2 * y))) * 180) / Math.PI, 360 * x - 180];

class Ground {
  constructor(canvas, view) {
    Object.assign(this, { canvas, view, kind: MAP.image ? "image" : "none", tiles: new Map() });
    if (MAP.image) this.image = Object.assign(new Image(), { src: MAP.image.address, onload: () => this.draw() });
  }

  /** A provider may refuse pages that it cannot tell apart, as those opened from a file are. */
  static get mayLoadTiles() {
    return !MAP.tiles.needs_referrer || location.protocol.startsWith("http");
  }

  show(kind) {
    this.kind = kind;
    for (const [address, tile] of this.tiles) if (tile.hasFailed) this.tiles.delete(address);
    const { attribution, licence_address: href } = { tiles: MAP.tiles, image: MAP.image }[kind] ?? {};
    byId("attribution").hidden = !attribution;
    write("attribution", href ? element("a", { href, target: "_blank", rel: "noopener" }, attribution) : attribution);
    byId("opacity-label").hidden = kind === "none";
    this.draw();
  }

  draw() {
    const context = cleared(this.canvas);
    const place = (image, southWest, northEast) => {
      const [[left, bottom], [right, top]] = [southWest, northEast].map((point) => this.view.toScreen(point).map(Math.round));
      context.drawImage(image, left, top, right - left, bottom - top);
    };
    if (this.kind === "image" && this.image.complete) place(this.image, ...MAP.image.box_m);
    const wanted = this.kind === "tiles" ? this.tilesInView() : [];
    for (const { address, box } of wanted) {
      const tile = this.tiles.get(address);
      if (tile?.naturalWidth) place(tile, ...box);
    }
    byId("background-note").hidden = !wanted.some(({ address }) => this.tiles.get(address)?.hasFailed);
    write("background-note", "Some tiles did not load. The server may be out of reach, or have none at this zoom.");
    clearTimeout(this.timer);
    this.timer = setTimeout(() => wanted.forEach(({ address }) => this.load(address)), REST_MS);
  }

  load(address) {
    if (this.tiles.has(address)) return;
    const tile = new Image();
    tile.onload = tile.onerror = (event) => {
      tile.hasFailed = event.type === "error";
      this.draw();
    };
    tile.src = address;
    this.tiles.set(address, tile);
  }

  tilesInView() {
    const { view, canvas } = this;
    const [[west, north], [east, south]] = [[0, 0], [canvas.clientWidth, canvas.clientHeight]].map((point) =>
      toWorld(toDegrees(view.toMap(point))),
    );
    const zoom = Math.min(Math.max(Math.round(Math.log2(canvas.clientWidth / TILE_PIXELS / (east - west))), 0), DEEPEST_ZOOM);
    const count = 2 ** zoom;
    const corner = (x, y) => toMetres(fromWorld([x / count, y / count]));
    const found = [];
    for (let y = Math.max(Math.floor(north * count), 0); y < Math.min(south * count, count); y++) {
      for (let x = Math.floor(west * count); x < east * count; x++) {
        const numbers = { z: zoom, x: ((x % count) + count) % count, y };
        const address = MAP.tiles.address.replace(/\{([zxy])\}/g, (_, name) => numbers[name]);
        found.push({ address, box: [corner(x, y + 1), corner(x + 1, y)] });
      }
    }
    return found;
  }
}

/** The context of a canvas that has been emptied, in the page's pixels. */
function cleared(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}
