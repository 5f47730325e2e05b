// Charts in SVG, drawn at the size that they are shown.

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Limits around the values that are known, at least `leastSpan` apart. */
function extent(values, leastSpan) {
  const known = values.filter(Number.isFinite);
  const low = known.reduce((a, b) => Math.min(a, b), known[0] ?? 0);
  const high = known.reduce((a, b) => Math.max(a, b), low);
  const pad = Math.max(0.05 * (high - low), (leastSpan - (high - low)) / 2);
  return [low - pad, high + pad];
}

function ticks([low, high], most) {
  const step = roundStep((high - low) / Math.max(most, 2));
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, k) => Number(((first + k) * step).toPrecision(12)));
}

const tickText = (value) => minus(String(value));
const evenly = (first, step, values) => values.map((_, k) => first + k * step);

class Plot {
  /** `xs` and `ys` are the limits. With `onZoom`, dragging chooses a span of x and a double click resets it. */
  constructor(holder, xs, ys, xLabel, yLabel, { height = 250, isSquare = false, onZoom } = {}) {
    holder.replaceChildren();
    const width = Math.max(holder.clientWidth, 200);
    const yTicks = ticks(ys, isSquare ? 6 : height / 38);
    const left = isSquare ? 46 : 30 + 7 * Math.max(3, ...yTicks.map((tick) => tickText(tick).length));
    const [right, top] = [width - 10, 6];
    const bottom = isSquare ? top + right - left : height - 38;
    Object.assign(this, { xs, ys, left, right, top, bottom });
    const text = (at, anchor, words) => shape("text", { transform: at, "text-anchor": anchor }, words);
    const box = { x: left, y: top, width: right - left, height: bottom - top };
    const label = `${yLabel} against ${xLabel}`;
    this.svg = shape("svg", { class: "plot", viewBox: `0 0 ${width} ${bottom + 38}`, role: "img", "aria-label": label });
    const longest = Math.max(...ticks(xs, 8).map((tick) => tickText(tick).length));
    for (const tick of isSquare ? yTicks : ticks(xs, Math.min((right - left) / (24 + 8 * longest), 14))) {
      const x = this.x(tick);
      this.svg.append(shape("path", { class: "rule", d: `M${x} ${top}V${bottom}` }));
      const fits = x + 3.7 * tickText(tick).length < width;
      if (fits) this.svg.append(text(`translate(${x} ${bottom + 15})`, "middle", tickText(tick)));
    }
    for (const tick of yTicks) {
      this.svg.append(shape("path", { class: "rule", d: `M${left} ${this.y(tick)}H${right}` }));
      this.svg.append(text(`translate(${left - 6} ${this.y(tick) + 4})`, "end", tickText(tick)));
    }
    this.area = shape("svg", { ...box, viewBox: Object.values(box).join(" ") }); // clips what is drawn
    this.svg.append(
      text(`translate(${(left + right) / 2} ${bottom + 33})`, "middle", xLabel),
      text(`translate(11 ${(top + bottom) / 2}) rotate(-90)`, "middle", yLabel),
      this.area,
      shape("rect", { class: "frame", ...box }),
    );
    holder.append(this.svg);
    this.followPointer(onZoom);
  }

  x(value) {
    return Math.round(10 * (this.left + ((value - this.xs[0]) / (this.xs[1] - this.xs[0])) * (this.right - this.left))) / 10;
  }

  y(value) {
    return Math.round(10 * (this.bottom - ((value - this.ys[0]) / (this.ys[1] - this.ys[0])) * (this.bottom - this.top))) / 10;
  }

  add(tag, attributes, ...children) {
    return this.area.appendChild(shape(tag, attributes, ...children));
  }

  /** A path of what `piece` gives for each point that is known. */
  path(xs, ys, attributes, piece) {
    const isKnown = (k) => Number.isFinite(xs[k]) && Number.isFinite(ys[k]);
    const d = xs.map((x, k) => (isKnown(k) ? piece(this.x(x), this.y(ys[k]), k, isKnown(k - 1)) : "")).join("");
    return this.add("path", { d, fill: "none", "stroke-linecap": "round", "stroke-linejoin": "round", ...attributes });
  }

  line(xs, ys, colour, width = 1.4) {
    const piece = (x, y, _, joined) => `${joined ? "L" : "M"}${x} ${y}h0`;
    return this.path(xs, ys, { stroke: colour, "stroke-width": width }, piece);
  }

  dots(xs, ys, colour, size) {
    return this.path(xs, ys, { stroke: colour, "stroke-width": size }, (x, y) => `M${x} ${y}h0`);
  }

  errorBars(xs, ys, errors, colour) {
    const piece = (x, _, k) => (errors[k] ? `M${x} ${this.y(ys[k] - errors[k])}V${this.y(ys[k] + errors[k])}` : "");
    return this.path(xs, ys, { class: "errors", stroke: colour, opacity: 0.5 }, piece);
  }

  /** A rectangle between two values of x and two of y, at least a pixel and a half wide. */
  frame([x0, x1], [y0, y1] = this.ys) {
    const width = Math.max(this.x(x1) - this.x(x0), 1.5);
    return { x: this.x(x0), y: this.y(y1), width, height: Math.max(this.y(y0) - this.y(y1), 1.5) };
  }

  image(href, xs, ys) {
    this.add("image", { href, ...this.frame(xs, ys), preserveAspectRatio: "none" });
  }

  label(x, y, words, attributes = {}) {
    this.add("text", { x: this.x(x), y: this.y(y), "text-anchor": "middle", ...attributes }, words);
  }

  followPointer(onZoom) {
    const { svg, xs, ys, left, right, top, bottom } = this;
    const cursor = svg.appendChild(shape("text", { class: "cursor", x: right - 6, y: top + 14, "text-anchor": "end" }));
    const band = svg.appendChild(shape("rect", { fill: CANCELLED, opacity: 0.15 }));
    const valueAt = (event) => {
      const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
      const between = ([low, high], share) => low + Math.min(Math.max(share, 0), 1) * (high - low);
      return [between(xs, (point.x - left) / (right - left)), between(ys, (bottom - point.y) / (bottom - top))];
    };
    const figure = (value, [low, high]) => fixed(value, Math.min(Math.max(Math.ceil(2.3 - Math.log10(high - low)), 0), 9));
    let start = null;
    const dragged = (event) => [start, valueAt(event)[0]].sort((a, b) => a - b);
    svg.onpointermove = (event) => {
      const [x, y] = valueAt(event);
      cursor.textContent = `${figure(x, xs)}, ${figure(y, ys)}`;
      if (start !== null) Object.entries(this.frame(dragged(event))).forEach((pair) => band.setAttribute(...pair));
    };
    svg.onpointerleave = () => (cursor.textContent = "");
    if (!onZoom) return;
    svg.onpointerdown = (event) => {
      start = valueAt(event)[0];
      svg.setPointerCapture(event.pointerId);
    };
    svg.onpointerup = svg.onpointercancel = (event) => {
      const span = start !== null && event.type === "pointerup" && dragged(event);
      start = null;
      band.removeAttribute("width");
      if (span && this.x(span[1]) - this.x(span[0]) > 8) onZoom(span);
    };
    svg.ondblclick = () => onZoom(null);
  }
}

/** A colour scale with ticks. */
function colourScale({ ramp, low, high }, units) {
  const [left, length] = [12, 220];
  const id = `ramp${ramp.join("").replaceAll("#", "")}`;
  const stops = ramp.map((colour, k) => shape("stop", { offset: k / (ramp.length - 1), "stop-color": colour }));
  const svg = shape("svg", { class: "scale", viewBox: "0 0 280 32", role: "img", "aria-label": `${low} to ${high} ${units}` });
  svg.append(
    shape("linearGradient", { id }, ...stops),
    shape("rect", { x: left, y: 3, width: length, height: 11, fill: `url(#${id})` }),
    shape("text", { x: left + length + 8, y: 13 }, units),
  );
  for (const tick of ticks([low, high], Math.min(7, high - low))) {
    const x = left + ((tick - low) / (high - low)) * length;
    svg.append(shape("path", { d: `M${x} 14v4`, stroke: INK }), shape("text", { x, y: 30, "text-anchor": "middle" }, tickText(tick)));
  }
  return svg;
}
