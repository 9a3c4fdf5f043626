// One chart on the page: drawn when needed, and pointed at, zoomed and saved.

import { button, download, element, stem } from "./dom.js";
import { markAt, nameOf, showTooltip } from "./pointing.js";
import { frameOf, specOf } from "./spec.js";

const MOST_AS_SVG = 1500; // marks; a canvas is quicker for more
const PNG_SCALE = 4; // nearly 400 dots to the inch
const STEPS = { ArrowRight: 1, ArrowLeft: -1 };
// The page has its own buttons and tooltips.
const BARE = { mode: "vega", actions: false, tooltip: false, hover: false, defaultStyle: false };
const ERRORS = 1; // of Vega's levels of logging
const figures = new Map();
const waiting = new Set();

// What is in sight is drawn at once, and the rest one at a time, so that all is ready for print.
const sight = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      const figure = figures.get(target);
      figure.inSight = isIntersecting;
      if (isIntersecting && waiting.has(figure)) figure.draw();
    }
  },
  { rootMargin: "200px" },
);
const sizes = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    const figure = figures.get(target);
    if (figure.view && Math.abs(figure.width - target.clientWidth) > 2) figure.request();
  }
});
let timer = 0;

function drawNext() {
  const [next] = waiting;
  next?.draw();
  timer = next ? setTimeout(drawNext, 20) : 0;
}

addEventListener("beforeprint", () => {
  for (const figure of waiting) figure.draw();
});

export class Figure {
  constructor(node, name) {
    Object.assign(this, { node, name, zoom: null, step: -1 });
    this.canvas = element("div", { className: "drawing", role: "img" });
    this.reset = button("Reset zoom", () => this.zoomTo(null), { hidden: true });
    this.closer = button("Zoom to region", () => this.zoomTo(this.chart.region), { hidden: true });
    this.clear = button("Clear region", () => this.chart.select(null), { hidden: true });
    const save = (kind) =>
      button(kind.toUpperCase(), () => this.save(kind), {
        title: `Save as ${kind.toUpperCase()}`,
        name: kind,
      });
    node.append(
      this.canvas,
      element(
        "div",
        { className: "tools" },
        this.closer,
        this.clear,
        this.reset,
        save("svg"),
        save("png"),
      ),
    );
    node.figure = this;
    Object.assign(this.canvas, {
      onpointermove: (event) => this.point(event),
      onpointerleave: (event) => event.pointerType === "mouse" && showTooltip(),
      onpointerdown: (event) => this.press(event),
      onclick: (event) => this.release(event),
      onkeydown: (event) => this.key(event),
      onblur: () => showTooltip(),
    });
    figures.set(node, this);
    sight.observe(node);
    sizes.observe(node);
  }

  show(chart) {
    const [x, y] = [chart.x.title, chart.y.title];
    if (x !== this.chart?.x.title || y !== this.chart?.y.title) this.zoom = null;
    this.chart = chart;
    this.canvas.ariaLabel =
      [chart.title, chart.subtitle, x && y ? `${y} against ${x}` : x || y]
        .filter(Boolean)
        .join(". ") || this.name;
    if (this.namedPoints().length) this.canvas.tabIndex = 0;
    this.request();
  }

  request() {
    waiting.add(this);
    this.node.ariaBusy = "true";
    if (this.inSight) requestAnimationFrame(() => waiting.has(this) && this.draw());
    if (!timer) timer = setTimeout(drawNext, 600);
  }

  async draw() {
    waiting.delete(this);
    if (this.node.hidden) {
      this.node.ariaBusy = "false";
      return;
    }
    const { chart, zoom } = this;
    this.width = this.node.clientWidth;
    const width = Math.max(220, chart.square ? Math.min(this.width, 380) : this.width);
    const zoomed = zoom
      ? { ...chart, x: { ...chart.x, domain: zoom.x }, y: { ...chart.y, domain: zoom.y } }
      : chart;
    this.frame = frameOf(zoomed, width);
    const spec = specOf(this.frame, width);
    const renderer =
      spec.data.reduce((sum, x) => sum + x.values.length, 0) > MOST_AS_SVG ? "canvas" : "svg";
    this.view?.finalize();
    this.reset.hidden = !zoom;
    this.clear.hidden = !chart.region;
    this.closer.hidden = !chart.region || zoom === chart.region;
    this.view = null;
    this.view = (await vegaEmbed(this.canvas, spec, { ...BARE, renderer, logLevel: ERRORS })).view;
    // Vega takes the element for its own, and it must not jump while it is drawn again.
    this.canvas.role = "img";
    this.node.style.minHeight = `${this.canvas.offsetHeight}px`;
    this.node.ariaBusy = String(waiting.has(this));
  }

  async save(kind) {
    if (waiting.has(this)) await this.draw();
    let blob;
    if (kind === "svg") {
      // XML has no way to write a control character.
      const text = (await this.view.toSVG()).replace(/(?![\t\n\r])\p{Cc}/gu, "");
      blob = new Blob([text], { type: "image/svg+xml" });
    } else {
      const canvas = await this.view.toCanvas(PNG_SCALE);
      blob = await new Promise((resolve) => canvas.toBlob(resolve));
    }
    const title = [...(this.chart.title || this.name)].slice(0, 50).join("");
    download(`${stem(this.node)}-${title}${this.chart.suffix ?? ""}.${kind}`, blob);
  }

  // Where the top left corner of the axes is in the window.
  corner() {
    const { left, top } = this.canvas.firstElementChild.getBoundingClientRect();
    const [[x, y], padding] = [this.view.origin(), this.view.padding()];
    return [left + x + padding.left, top + y + padding.top];
  }

  inWindow(x, y) {
    const [left, top] = this.corner();
    return [left + this.view.scale("x")(x), top + this.view.scale("y")(y)];
  }

  placeOf(event) {
    const [left, top] = this.corner();
    return [event.clientX - left, event.clientY - top];
  }

  point(event) {
    if (!this.view) return null;
    if (this.drag && !event.buttons) this.endDrag();
    if (this.drag) {
      const { left, top } = this.node.getBoundingClientRect();
      const [[x, y], { clientX, clientY }] = [this.drag.start, event];
      const sides = {
        left: Math.min(x, clientX) - left,
        top: Math.min(y, clientY) - top,
        width: Math.abs(x - clientX),
        height: Math.abs(y - clientY),
      };
      for (const [side, pixels] of Object.entries(sides)) this.drag.box.style[side] = `${pixels}px`;
    }
    const found = markAt(this.frame, this.view, this.placeOf(event));
    this.canvas.style.cursor = found?.layer.pick ? "pointer" : "";
    showTooltip(found?.text, event.clientX, event.clientY);
    return found;
  }

  press(event) {
    this.endDrag();
    if (!this.view || !this.chart.zooms || event.pointerType !== "mouse" || event.button) return;
    const box = this.node.appendChild(element("div", { className: "zoom" }));
    this.drag = { start: [event.clientX, event.clientY], from: this.placeOf(event), box };
    this.canvas.setPointerCapture(event.pointerId);
  }

  endDrag() {
    this.drag?.box.remove();
    this.drag = null;
  }

  release(event) {
    if (!this.view) return;
    const [from, to] = [this.drag?.from, this.placeOf(event)];
    this.endDrag();
    if (from?.every((x, i) => Math.abs(x - to[i]) > 8)) {
      // Only within the axes: beyond them, a zoomed plot has points that the reader cannot see.
      const span = (name, i, size) =>
        [from[i], to[i]]
          .map((x) => this.view.scale(name).invert(Math.max(0, Math.min(x, size))))
          .sort((a, b) => a - b);
      const region = { x: span("x", 0, this.view.width()), y: span("y", 1, this.view.height()) };
      if (Object.values(region).some(([low, high]) => low === high)) return;
      if (this.chart.select) this.chart.select(region);
      else this.zoomTo(region);
      return;
    }
    const found = this.point(event);
    found?.layer.pick?.(found.i, found.column);
  }

  zoomTo(zoom) {
    this.zoom = zoom;
    this.request();
  }

  namedPoints() {
    return this.chart.layers.filter((layer) => layer.mark === "points" && layer.names).reverse();
  }

  // The arrow keys go from point to point, and Enter chooses one.
  key(event) {
    if (event.key === "Escape") showTooltip();
    const layers = this.namedPoints();
    const total = layers.reduce((sum, layer) => sum + layer.x.length, 0);
    if (!this.view || !total || !(event.key in STEPS || event.key === "Enter")) return;
    event.preventDefault();
    this.step = Math.max(0, Math.min(total - 1, this.step + (STEPS[event.key] ?? 0)));
    let i = this.step;
    while (i >= layers[0].x.length) i -= layers.shift().x.length;
    showTooltip(nameOf(layers[0], i), ...this.inWindow(layers[0].x[i], layers[0].y[i]));
    if (event.key === "Enter") layers[0].pick?.(i);
  }
}
