// The map. Its coordinates are metres east and north of the grid's south-west corner.

const GRID = DATA.grid;
const PIXEL_M = GRID.square_m * GRID.stride;
const [PIXEL_ROWS, PIXEL_COLUMNS] = GRID.shape.map((size) => Math.ceil(size / GRID.stride));
const [HEIGHT_M, WIDTH_M] = GRID.shape.map((size) => size * GRID.square_m);
const INK = "#1c2530";

function colourOf(quantity, value) {
  if (!quantity.ramp) return identityColour(value);
  const share = Math.min(Math.max((value - quantity.low) / (quantity.high - quantity.low), 0), 1);
  return quantity.ramp[Math.round(share * (quantity.ramp.length - 1))];
}

function rasterise(places, values, status, quantity) {
  const image = new ImageData(PIXEL_COLUMNS, PIXEL_ROWS);
  const pixels = new DataView(image.data.buffer);
  places.forEach((place, pixel) => {
    if (place < 0) return;
    const value = values[place];
    const colour = Number.isNaN(value) ? DATA.statuses[status[place]].colour : colourOf(quantity, value);
    if (colour) pixels.setUint32(4 * pixel, parseInt(colour.slice(1) + "ff", 16));
  });
  const raster = element("canvas", { width: PIXEL_COLUMNS, height: PIXEL_ROWS });
  raster.getContext("2d").putImageData(image, 0, 0);
  return raster;
}

class MapView {
  /** `onHover` gets the pixel under the pointer (-1 off the grid), its latitude and longitude. */
  constructor(canvas, onHover) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d");
    this.sites = [];
    canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (event) => {
      if (event.buttons) {
        this.middle[0] -= event.movementX / this.scale;
        this.middle[1] += event.movementY / this.scale;
        this.draw();
      }
      onHover(...this.locate(event));
    };
    canvas.onwheel = (event) => {
      if (!event.ctrlKey) return; // a plain wheel scrolls the page; a pinch sets ctrlKey too
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.15 : 1 / 1.15);
    };
    this.fit([]);
    new ResizeObserver(() => this.fit(this.fitted)).observe(canvas);
  }

  show(raster, sites) {
    Object.assign(this, { raster, sites });
    this.draw();
  }

  /** Shows the whole grid and these sites. */
  fit(sites) {
    const places = sites.flatMap((site) => [site.position, site.other ?? site.position]);
    const spans = [0, 1].map((axis) => {
      const values = [[0, 0], [WIDTH_M, HEIGHT_M], ...places].map((point) => point[axis]);
      return [Math.min(...values), Math.max(...values)];
    });
    const room = [this.canvas.clientWidth, this.canvas.clientHeight];
    this.fitted = sites;
    this.middle = spans.map(([low, high]) => (low + high) / 2);
    this.scale = 0.88 * Math.min(...spans.map(([low, high], axis) => room[axis] / (high - low)));
    this.draw();
  }

  zoom(factor) {
    this.scale *= factor;
    this.draw();
  }

  toScreen([east, north]) {
    return [
      this.canvas.clientWidth / 2 + (east - this.middle[0]) * this.scale,
      this.canvas.clientHeight / 2 - (north - this.middle[1]) * this.scale,
    ];
  }

  locate(event) {
    const [left, top] = this.toScreen([0, HEIGHT_M]);
    const [across, down] = [event.offsetX - left, event.offsetY - top].map((px) => px / this.scale);
    const [column, row] = [across, down].map((metres) => Math.floor(metres / PIXEL_M));
    const inside = row >= 0 && row < PIXEL_ROWS && column >= 0 && column < PIXEL_COLUMNS;
    const longitude = GRID.west + (across / GRID.square_m) * GRID.step_longitude;
    return [
      inside ? row * PIXEL_COLUMNS + column : -1,
      GRID.north - (down / GRID.square_m) * GRID.step_latitude,
      longitude - 360 * Math.round(longitude / 360),
    ];
  }

  draw() {
    const { canvas, context } = this;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    context.scale(devicePixelRatio, devicePixelRatio);
    context.imageSmoothingEnabled = false;
    context.font = "12px system-ui, sans-serif";
    const side = PIXEL_M * this.scale;
    if (this.raster) {
      context.drawImage(this.raster, ...this.toScreen([0, HEIGHT_M]), PIXEL_COLUMNS * side, PIXEL_ROWS * side);
    }
    context.strokeStyle = INK + "aa";
    for (const line of DATA.track) this.stroke(line.map((point) => this.toScreen(point)));
    context.strokeStyle = context.fillStyle = INK;
    const labelled = [];
    for (const site of this.sites) this.drawSite(site, labelled);
    this.drawScale();
  }

  stroke(points) {
    this.context.beginPath();
    for (const point of points) this.context.lineTo(...point);
    this.context.stroke();
  }

  /** The labels of one mast's sectors go under one another. */
  drawSite(site, labelled) {
    const { context } = this;
    this.stroke(site.ellipse.map((point) => this.toScreen(point)));
    for (const place of [site.position, site.other].filter(Boolean)) {
      const [x, y] = this.toScreen(place);
      const line = labelled.filter(([u, v]) => Math.hypot(u - x, v - y) < 14).length;
      labelled.push([x, y]);
      const label = site.pci + (site.status === "ok" ? "" : ` (${site.status})`);
      context.fillStyle = "#ffffffd0";
      context.fillRect(x + 8, y - 7 + 14 * line, context.measureText(label).width + 4, 14);
      context.fillStyle = INK;
      context.fillText(label, x + 10, y + 4 + 14 * line);
      this.stroke([[x, y - 7], [x + 6, y + 4], [x - 6, y + 4], [x, y - 7]]);
      context.fillStyle = place === site.position ? INK : "#fff";
      context.fill();
    }
  }

  drawScale() {
    const { context } = this;
    const metres = roundStep(70 / this.scale);
    const [right, y] = [14 + metres * this.scale, this.canvas.clientHeight - 14];
    context.fillStyle = "#ffffffd0";
    context.fillRect(6, y - 22, right + 40, 30);
    context.fillStyle = INK;
    this.stroke([[14, y - 5], [14, y], [right, y], [right, y - 5]]);
    context.fillText(metres >= 1000 ? `${metres / 1000} km` : `${metres} m`, 20, y - 6);
    context.fillText("N ↑", right + 14, y - 2);
  }
}
