// The map's canvas: moving and zooming it, and drawing squares, the track and sites on it.

const PIXEL_M = GRID.square_m * GRID.stride;
const [PIXEL_ROWS, PIXEL_COLUMNS] = GRID.shape.map((size) => Math.ceil(size / GRID.stride));
const SCALES = [0.001, 50]; // the least and the most pixels in a metre

class MapView {
  /** `onHover` gets the pixel under the pointer (-1 off the grid), its latitude and longitude. */
  constructor(canvas, groundCanvas, onHover) {
    Object.assign(this, { canvas, sites: [], dots: [], opacity: 1, ground: new Ground(groundCanvas, this) });
    const pointers = new Map();
    const spread = () => {
      const [one, other] = pointers.values();
      return other ? Math.hypot(one[0] - other[0], one[1] - other[1]) : 1;
    };
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, [event.clientX, event.clientY]);
      onHover(...this.locate(event));
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
    canvas.onpointermove = (event) => {
      if (pointers.has(event.pointerId)) {
        const [[x, y], before] = [pointers.get(event.pointerId), spread()];
        pointers.set(event.pointerId, [event.clientX, event.clientY]);
        this.middle[0] -= (event.clientX - x) / this.scale / pointers.size;
        this.middle[1] += (event.clientY - y) / this.scale / pointers.size;
        this.zoom(spread() / before || 1);
      }
      onHover(...this.locate(event));
    };
    canvas.onwheel = (event) => {
      if (!event.ctrlKey) return; // a plain wheel scrolls the page; a pinch on a touchpad sets ctrlKey too
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.15 : 1 / 1.15);
    };
    this.fit([]);
    new ResizeObserver(() => this.fit(this.fitted)).observe(canvas);
  }

  /** `colours` maps pixels of the grid to their colours. They are drawn as squares, or as dots. */
  show(colours, asDots, sites) {
    const image = new ImageData(PIXEL_COLUMNS, PIXEL_ROWS);
    const pixels = new DataView(image.data.buffer);
    if (!asDots) for (const [pixel, colour] of colours) pixels.setUint32(4 * pixel, parseInt(colour.slice(1) + "ff", 16));
    this.raster = element("canvas", { width: PIXEL_COLUMNS, height: PIXEL_ROWS });
    this.raster.getContext("2d").putImageData(image, 0, 0);
    Object.assign(this, { sites, dots: asDots ? colours : [] });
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
    this.scale = (sites.length ? 0.82 : 0.92) * Math.min(...spans.map(([low, high], axis) => room[axis] / (high - low)));
    this.zoom(1);
  }

  zoom(factor) {
    this.scale = Math.min(Math.max(this.scale * factor, SCALES[0]), SCALES[1]);
    this.draw();
    this.ground.draw();
  }

  toScreen([east, north]) {
    return [
      this.canvas.clientWidth / 2 + (east - this.middle[0]) * this.scale,
      this.canvas.clientHeight / 2 - (north - this.middle[1]) * this.scale,
    ];
  }

  toMap([x, y]) {
    return [
      this.middle[0] + (x - this.canvas.clientWidth / 2) / this.scale,
      this.middle[1] - (y - this.canvas.clientHeight / 2) / this.scale,
    ];
  }

  locate(event) {
    const point = this.toMap([event.offsetX, event.offsetY]);
    const [column, row] = [point[0], HEIGHT_M - point[1]].map((metres) => Math.floor(metres / PIXEL_M));
    const inside = row >= 0 && row < PIXEL_ROWS && column >= 0 && column < PIXEL_COLUMNS;
    const [latitude, longitude] = toDegrees(point);
    return [inside ? row * PIXEL_COLUMNS + column : -1, latitude, longitude - 360 * Math.round(longitude / 360)];
  }

  draw() {
    const context = (this.context = cleared(this.canvas));
    context.imageSmoothingEnabled = false;
    context.font = "12px system-ui, sans-serif";
    const [side, [left, top]] = [PIXEL_M * this.scale, this.toScreen([0, HEIGHT_M])];
    context.globalAlpha = this.ground.kind === "none" ? 1 : this.opacity;
    if (this.raster) context.drawImage(this.raster, left, top, PIXEL_COLUMNS * side, PIXEL_ROWS * side);
    context.globalAlpha = 1;
    context.strokeStyle = INK + "aa";
    for (const line of MAP.track) this.stroke(line.map((point) => this.toScreen(point)));
    for (const [pixel, colour] of this.dots) {
      const [row, column] = [Math.floor(pixel / PIXEL_COLUMNS), pixel % PIXEL_COLUMNS];
      context.beginPath();
      context.arc(left + (column + 0.5) * side, top + (row + 0.5) * side, Math.max(0.62 * side, 3), 0, 2 * Math.PI);
      context.fillStyle = colour;
      context.fill();
    }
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
      context.strokeStyle = place === site.position ? "#fff" : INK; // to stand out of dark colours
      context.lineWidth = 2;
      this.stroke([[x, y - 7], [x + 6, y + 4], [x - 6, y + 4], [x, y - 7]]);
      context.fillStyle = place === site.position ? INK : "#fff";
      context.fill();
      Object.assign(context, { strokeStyle: INK, lineWidth: 1 });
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
