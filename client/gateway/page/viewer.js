// The canvas: it zooms, pans and splits, and says which part of the image it wants.

import { byId, clamp, find, toCanvas } from "./dom.js";

/**
 * @typedef {import("./api.js").Area} Area
 * @typedef {{x: number, y: number}} Point
 * @typedef {"overview" | "before" | "result"} LayerName
 */

// Up to this an image opens whole. A larger one opens at 100%, where only a part is filtered.
const LARGE_PIXELS = 3e6;
const OVERVIEW_SIDE = 1200;
const MAX_ZOOM = 32;
const ZOOM_STEP = Math.SQRT2;
const KEY_PAN_PIXELS = 40;
const CLICK_SLACK_PIXELS = 4;
/** @type {Record<string, [number, number]>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class Viewer {
  #canvas = find("canvas", HTMLCanvasElement);
  #divider = byId("divider");
  #width = 1;
  #height = 1;
  #zoom = 1;
  #fitted = false;
  #centre = { x: 0, y: 0 };
  #split = 0.5;
  #mode = "split";
  /** @type {Partial<Record<LayerName, Area & {picture: HTMLCanvasElement}>>} */
  #layers = {};
  /** @type {Map<number, Point>} */
  #pointers = new Map();
  #travel = 0;
  #onMove;
  #onProbe;
  /** @type {Point | null} The pixel whose spectrum is plotted. */
  probe = null;

  /**
   * @param {() => void} onMove
   * @param {(pixel: Point) => void} onProbe
   */
  constructor(onMove, onProbe) {
    this.#onMove = onMove;
    this.#onProbe = onProbe;
    const canvas = this.#canvas;
    new ResizeObserver(() => (this.#fitted ? this.#fit() : this.#moved())).observe(canvas);
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#travel = this.#pointers.size ? Infinity : 0;
      this.#pointers.set(event.pointerId, this.#place(event));
    };
    canvas.onpointermove = (event) => this.#drag(event);
    canvas.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    canvas.onpointerup = (event) => {
      this.#pointers.delete(event.pointerId);
      if (this.#travel < CLICK_SLACK_PIXELS) this.#pick(this.#place(event));
    };
    canvas.onkeydown = (event) => this.#press(event);
    canvas.onfocus = canvas.onblur = () => this.draw();
    const wheel = (/** @type {WheelEvent} */ event) => {
      event.preventDefault();
      // A pinch on a touchpad comes with Ctrl, in small steps.
      const notches = clamp(event.deltaY / (event.deltaMode || event.ctrlKey ? 20 : 100), -1, 1);
      this.#zoomTo(this.#zoom * ZOOM_STEP ** -notches, this.#place(event));
    };
    byId("stage").addEventListener("wheel", wheel, { passive: false });

    const divider = this.#divider;
    divider.onpointerdown = (event) => divider.setPointerCapture(event.pointerId);
    divider.onpointermove = (event) => {
      if (!divider.hasPointerCapture(event.pointerId)) return;
      this.#splitAt(0.5 + this.#place(event).x / canvas.clientWidth);
    };
    divider.onkeydown = (event) => {
      const [right, down] = ARROWS[event.key] ?? [0, 0];
      const step = { Home: -1, End: 1 }[event.key] ?? (right - down) / 20;
      if (!step) return;
      event.preventDefault();
      this.#splitAt(this.#split + step);
    };
    byId("zoom-in").onclick = () => this.#zoomTo(this.#zoom * ZOOM_STEP);
    byId("zoom-out").onclick = () => this.#zoomTo(this.#zoom / ZOOM_STEP);
    byId("zoom-full").onclick = () => this.#zoomTo(1);
    byId("zoom-fit").onclick = () => this.#fit();
  }

  /**
   * Keeps the view if the image has the size of the last.
   * @param {number} width
   * @param {number} height
   */
  resize(width, height) {
    if (width === this.#width && height === this.#height) return;
    this.#width = width;
    this.#height = height;
    this.#layers = {};
    this.probe = null;
    this.#fit();
    if (width * height > LARGE_PIXELS) this.#zoomTo(1);
  }

  /** Forgets the image. */
  clear() {
    this.#width = this.#height = 1;
    this.#layers = {};
    this.probe = null;
    this.draw();
  }

  /** @param {string} mode "split", "before", "after" or "removed". */
  set mode(mode) {
    if ((mode === "removed") !== (this.#mode === "removed")) delete this.#layers.result;
    this.#mode = mode;
    this.draw();
  }

  /** @returns {Area} */
  get whole() {
    const step = Math.ceil(Math.max(this.#width, this.#height) / OVERVIEW_SIDE);
    return { x: 0, y: 0, width: this.#width, height: this.#height, step };
  }

  /** @returns {Area} */
  get visible() {
    const step = Math.max(1, Math.round(1 / (this.#zoom * devicePixelRatio)));
    /** @type {(centre: number, screen: number, size: number) => number[]} */
    const span = (centre, screen, size) => {
      const reach = screen / 2 / this.#zoom;
      const first = Math.floor(clamp(centre - reach, 0, size - 1) / step) * step;
      return [first, clamp(Math.ceil(centre + reach), first + 1, size) - first];
    };
    const [x, width] = span(this.#centre.x, this.#canvas.clientWidth, this.#width);
    const [y, height] = span(this.#centre.y, this.#canvas.clientHeight, this.#height);
    return { x, y, width, height, step };
  }

  /**
   * @param {LayerName} name
   * @param {Area} [area]
   * @param {ImageData} [pixels] Without them, the layer is removed.
   */
  show(name, area, pixels) {
    this.#layers[name] = area && pixels && { ...area, picture: toCanvas(pixels) };
    this.draw();
  }

  draw() {
    const canvas = this.#canvas;
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    const context = canvas.getContext("2d");
    if (!context) return;
    const scale = this.#zoom * devicePixelRatio;
    const left = Math.round(canvas.width / 2 - this.#centre.x * scale);
    const top = Math.round(canvas.height / 2 - this.#centre.y * scale);
    /** @type {(area: Area) => [number, number, number, number]} */
    const onScreen = ({ x, y, width, height }) => [
      left + x * scale,
      top + y * scale,
      width * scale,
      height * scale,
    ];
    const paint = (/** @type {LayerName} */ name) => {
      const layer = this.#layers[name];
      if (!layer) return;
      // Enlarged pixels stay square, since smoothing would pass for the filter's work.
      context.imageSmoothingEnabled = layer.step > 1 || scale < 2;
      context.drawImage(
        layer.picture,
        0,
        0,
        layer.width / layer.step,
        layer.height / layer.step,
        ...onScreen(layer),
      );
    };
    paint("overview");
    paint("before");

    const split = { split: this.#split, before: 1 }[this.#mode] ?? 0;
    context.save();
    context.rect(split * canvas.width, 0, canvas.width, canvas.height);
    context.clip();
    // What is not filtered yet is dimmed, so that it is not taken for the result.
    context.globalCompositeOperation = "source-atop";
    context.fillStyle = "#0009";
    context.fillRect(0, 0, canvas.width, canvas.height);
    context.globalCompositeOperation = "source-over";
    paint("result");
    context.restore();

    const ring = (/** @type {Point} */ { x, y }, /** @type {string} */ colour) => {
      context.beginPath();
      context.arc(left + x * scale, top + y * scale, 8 * devicePixelRatio, 0, 2 * Math.PI);
      for (const [strokeStyle, width] of [
        ["#000", 4],
        [colour, 2],
      ]) {
        Object.assign(context, {
          strokeStyle,
          lineWidth: Number(width) * devicePixelRatio,
        }).stroke();
      }
    };
    if (canvas.matches(".probing:focus-visible")) ring(this.#centre, "#fff");
    if (this.probe) ring({ x: this.probe.x + 0.5, y: this.probe.y + 0.5 }, "#ffc43d");

    byId("view").classList.toggle("empty", !this.#layers.overview && !this.#layers.before);
    this.#divider.hidden = this.#mode !== "split";
    this.#divider.style.left = `${100 * this.#split}%`;
    this.#divider.ariaValueNow = String(Math.round(100 * this.#split));
    byId("left-tag").textContent = split > 0 ? "Before" : "";
    byId("right-tag").textContent = this.#mode === "removed" ? "Removed" : split < 1 ? "After" : "";
    byId("zoom").textContent = `${Math.round(100 * this.#zoom)}%`;
  }

  get #fittingZoom() {
    const { clientWidth, clientHeight } = this.#canvas;
    return Math.min(clientWidth / this.#width, clientHeight / this.#height, MAX_ZOOM) || 1;
  }

  #fit() {
    this.#zoom = this.#fittingZoom;
    this.#centre = { x: this.#width / 2, y: this.#height / 2 };
    this.#moved();
    this.#fitted = true;
  }

  #moved() {
    this.#fitted = false;
    this.#centre = {
      x: clamp(this.#centre.x, 0, this.#width),
      y: clamp(this.#centre.y, 0, this.#height),
    };
    this.draw();
    this.#onMove();
  }

  /**
   * @param {number} zoom
   * @param {Point} [anchor] The place that stays still.
   */
  #zoomTo(zoom, anchor = { x: 0, y: 0 }) {
    zoom = clamp(zoom, Math.min(this.#fittingZoom, 1), MAX_ZOOM);
    const shift = 1 - this.#zoom / zoom;
    this.#pan(anchor.x * shift, anchor.y * shift);
    this.#zoom = zoom;
    this.#moved();
  }

  /**
   * @param {number} right
   * @param {number} down
   */
  #pan(right, down) {
    this.#centre.x += right / this.#zoom;
    this.#centre.y += down / this.#zoom;
  }

  /** @param {number} split */
  #splitAt(split) {
    this.#split = clamp(split, 0, 1);
    this.draw();
  }

  /**
   * Places on the screen count from the canvas's centre.
   * @param {MouseEvent} event
   */
  #place({ clientX, clientY }) {
    const { left, top, width, height } = this.#canvas.getBoundingClientRect();
    return { x: clientX - left - width / 2, y: clientY - top - height / 2 };
  }

  /** @param {Point} place */
  #pick(place) {
    const x = Math.floor(this.#centre.x + place.x / this.#zoom);
    const y = Math.floor(this.#centre.y + place.y / this.#zoom);
    if (x >= 0 && y >= 0 && x < this.#width && y < this.#height) this.#onProbe({ x, y });
  }

  /** @param {PointerEvent} event */
  #drag(event) {
    const from = this.#pointers.get(event.pointerId);
    if (!from) return;
    const to = this.#place(event);
    const other = [...this.#pointers.values()].find((place) => place !== from);
    this.#travel += Math.hypot(to.x - from.x, to.y - from.y);
    this.#pointers.set(event.pointerId, to);
    if (this.#travel < CLICK_SLACK_PIXELS) return;
    if (other) {
      const apart = (/** @type {Point} */ { x, y }) => Math.hypot(x - other.x, y - other.y) || 1;
      this.#zoomTo((this.#zoom * apart(to)) / apart(from), other);
    } else {
      this.#pan(from.x - to.x, from.y - to.y);
      this.#moved();
    }
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const { key } = event;
    if (key in ARROWS) {
      const distance = event.shiftKey ? this.#zoom : KEY_PAN_PIXELS;
      this.#pan(ARROWS[key][0] * distance, ARROWS[key][1] * distance);
      this.#moved();
    } else if (key === "+" || key === "=") this.#zoomTo(this.#zoom * ZOOM_STEP);
    else if (key === "-") this.#zoomTo(this.#zoom / ZOOM_STEP);
    else if (key === "0") this.#fit();
    else if (key === "1") this.#zoomTo(1);
    else if (key === "Enter") this.#pick({ x: 0, y: 0 });
    else return;
    event.preventDefault();
  }
}
