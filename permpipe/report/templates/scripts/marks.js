// A layer of `charts.py` as marks of Vega's.

import { extentOf, usable } from "./axes.js";
import { shortened } from "./format.js";
import { INK } from "./palette.js";

export const DASHES = { solid: [], dashed: [5, 4], dotted: [1.5, 3] };
export const TICK = "M-0.12,-1h0.24v2h-0.24z";
export const FOOTNOTE = 14; // pixels, for a row of text under the axis
const DENSE = 2000; // points, beyond which those that share a pixel are drawn once

const value = (given) => ({ value: given });
const at = (scale, field, offset = 0) => ({ scale, field, offset });

export function isInside(frame, x, y) {
  const [across, up] = [frame.x(x), frame.y(y)];
  return across >= -1e-9 && across <= 1 + 1e-9 && up >= -1e-9 && up <= 1 + 1e-9;
}

function visiblePoints(layer, frame) {
  const taken = new Set();
  const rows = [];
  for (let i = 0; i < layer.x.length; i++) {
    const [x, y] = [layer.x[i], layer.y[i]];
    if (!isInside(frame, x, y)) continue;
    if (layer.x.length > DENSE) {
      const cell =
        Math.round((frame.x(x) * frame.width) / 1.5) * 4096 +
        Math.round((frame.y(y) * frame.height) / 1.5);
      if (taken.has(cell)) continue;
      taken.add(cell);
    }
    rows.push({ x, y, colour: colourAt(layer, i), shade: layer.shades?.[i] });
  }
  return rows;
}

function colourAt(layer, i) {
  return typeof layer.colour === "string" ? layer.colour : layer.colour?.[i];
}

// A mark that runs off a log axis, or to infinity, ends just past the edge.
function rowsOf(layer, frame) {
  const held = (given, axis, [first, last]) => {
    if (given === undefined || Number.isNaN(given) || usable(given, axis)) return given;
    const end = given > 0 ? Math.max(first, last) : Math.min(first, last);
    return axis.log ? end * (given > 0 ? 2 : 0.5) : end + Math.sign(given) * Math.abs(last - first);
  };
  return Array.from(layer.x ?? layer.y, (_, i) => {
    const row = { colour: colourAt(layer, i), text: layer.text?.[i] };
    for (const name of ["x", "x2", "y", "y2"]) {
      row[name] = held(layer[name]?.[i], frame.chart[name[0]], frame.domains[name[0]]);
    }
    row.known = ![row.x, row.x2, row.y, row.y2].some(Number.isNaN);
    return row;
  });
}

// Both ends of a box or segment. One that has none along an axis spans it.
function ends(layer) {
  return {
    x: layer.x ? at("x", "x") : value(0),
    x2: layer.x ? at("x", layer.x2 ? "x2" : "x") : { signal: "width" },
    y: layer.y ? at("y", "y") : value(0),
    y2: layer.y ? at("y", layer.y2 ? "y2" : "y") : { signal: "height" },
  };
}

function stroke(layer, width) {
  return {
    stroke: { field: "colour" },
    strokeWidth: value(layer.width ?? width),
    strokeDash: value(DASHES[layer.dash ?? "solid"]),
    opacity: value(layer.opacity ?? 1),
  };
}

const known = (layer, frame) => rowsOf(layer, frame).filter((row) => row.known);
const place = { x: at("x", "x"), y: at("y", "y") };
const words = {
  text: { field: "text" },
  fill: { field: "colour" },
  align: value("center"),
  fontSize: value(11),
};

// Each gives a list of [type, rows, encoding, whether the axes cut it off].
const MARKS = {
  points(layer, frame) {
    const count = layer.x.length;
    const encoding = {
      ...place,
      shape: value(layer.shape === "tick" ? TICK : (layer.shape ?? "circle")),
      size: value(layer.size ?? (count < 200 ? 40 : count < 2000 ? 20 : 10)),
      fill: layer.shades ? { scale: "shade", field: "shade" } : { field: "colour" },
      fillOpacity: value(layer.opacity ?? 0.8),
      ...(layer.edge && { stroke: value(layer.edge), strokeWidth: value(1.8) }),
    };
    return [["symbol", visiblePoints(layer, frame), encoding, false]];
  },
  line(layer, frame) {
    const interpolate = value(layer.step ? "step-after" : "linear");
    return [
      [
        "line",
        rowsOf(layer, frame),
        { ...place, ...stroke(layer, 1.8), interpolate, defined: { field: "known" } },
        true,
      ],
    ];
  },
  band(layer, frame) {
    const fill = {
      fill: { field: "colour" },
      opacity: value(layer.opacity),
      defined: { field: "known" },
    };
    return [["area", rowsOf(layer, frame), { ...place, y2: at("y", "y2"), ...fill }, true]];
  },
  boxes(layer, frame) {
    const edge = layer.edge && { stroke: value(layer.edge), strokeWidth: value(1) };
    const fill = { fill: { field: "colour" }, fillOpacity: value(layer.opacity ?? 1) };
    return [["rect", known(layer, frame), { ...ends(layer), ...fill, ...edge }, true]];
  },
  segments(layer, frame) {
    return [["rule", known(layer, frame), { ...ends(layer), ...stroke(layer, 1.5) }, true]];
  },
  text(layer, frame) {
    return [["text", known(layer, frame), { ...words, x: place.x, y: at("y", "y", -4) }, false]];
  },
  footnotes(layer, frame) {
    const y = { signal: "height", offset: 54 + FOOTNOTE * layer.row };
    const heading = { text: shortened(layer.heading, 16), colour: layer.colour };
    return [
      ["text", known(layer, frame), { ...words, x: place.x, y }, false],
      ["text", [heading], { ...words, x: value(-10), y, align: value("right") }, false],
    ];
  },
  cells(layer) {
    const width = layer.columns.length;
    const rows = [];
    layer.values.forEach((shade, i) => {
      const [x, y] = [(i % width) - 0.5, Math.floor(i / width) - 0.5];
      if (Number.isFinite(shade)) rows.push({ x, y, x2: x + 1, y2: y + 1, shade });
    });
    // Neighbours overlap by half a pixel, or pale seams would show between them.
    const far = { x2: at("x", "x2", 0.5), y2: at("y", "y2", 0.5) };
    return [["rect", rows, { ...place, ...far, fill: { scale: "shade", field: "shade" } }, false]];
  },
  // A line of text in a top corner, as for the directions of a volcano.
  corner(layer) {
    const x = layer.side === "left" ? value(6) : { signal: "width", offset: -2 };
    const encoding = {
      ...words,
      x,
      y: value(-5),
      align: value(layer.side),
      limit: { signal: "width / 2 - 6" },
    };
    return [["text", [{ text: layer.words, colour: layer.colour }], encoding, false]];
  },
};

export function marksOf(layer, frame) {
  return MARKS[layer.mark](layer, frame);
}

// The scale of a layer whose colours stand for numbers.
export function shadeScale(layer) {
  const scale = { name: "shade", type: "linear", zero: false, clamp: true };
  if (layer.limit)
    return {
      ...scale,
      domain: [-layer.limit, layer.limit],
      range: { scheme: ["#053061", "#4393c3", "#f7f7f7", "#d6604d", "#67001f"] },
    };
  // Pale enough throughout for black text.
  if (layer.full)
    return { ...scale, domain: [0, layer.full], range: { scheme: ["#f4f7fa", "#3d9bd9"] } };
  const [low, high] = extentOf([layer.shades ?? layer.values]);
  return { ...scale, domain: [low, high > low ? high : low + 1], range: { scheme: "viridis" } };
}

// Names beside their points, each at the nearest place that is free of the others.
export function nameMarks(named, frame) {
  const shown = named.filter(({ x, y }) => isInside(frame, x, y));
  const pixels = shown.map(({ x, y }) => [
    frame.x(x) * frame.width,
    (1 - frame.y(y)) * frame.height,
  ]);
  const taken = pixels.map(([x, y]) => [x, y, 3, 3]);
  const rows = shown.map((point, i) => {
    const [text, [x, y]] = [shortened(point.text, 22), pixels[i]];
    const half = 3.4 * text.length + 2;
    const tries = [0, 14, -14, 27, -27, 40, -40, 53, 66, 79, 92].flatMap((dy) => [
      [half + 7, dy],
      [-half - 7, dy],
    ]);
    const fits = ([dx, dy]) =>
      x + dx > half && x + dx < frame.width - half && y + dy > 5 && y + dy < frame.height - 5;
    const free = ([dx, dy]) =>
      taken.every(
        ([a, b, w, h]) => Math.abs(x + dx - a) >= half + w || Math.abs(y + dy - b) >= 6 + h,
      );
    const [dx, dy] =
      tries.find((offset) => fits(offset) && free(offset)) ?? tries.find(fits) ?? tries[0];
    taken.push([x + dx, y + dy, half, 6]);
    return { ...point, text, dx: dx - Math.sign(dx) * half, dy, align: dx > 0 ? "left" : "right" };
  });
  const [x, y] = [at("x", "x", { field: "dx" }), at("y", "y", { field: "dy" })];
  const text = {
    x,
    y,
    text: { field: "text" },
    align: { field: "align" },
    baseline: value("middle"),
    fontSize: value(11),
  };
  return [
    ["rule", rows, { ...place, x2: x, y2: y, stroke: value(INK), strokeWidth: value(0.5) }, false],
    [
      "text",
      rows,
      {
        ...text,
        stroke: value("#fff"),
        strokeWidth: value(3),
        strokeJoin: value("round"),
        opacity: value(0.85),
      },
      false,
    ],
    ["text", rows, { ...text, fill: value(INK) }, false],
  ];
}
