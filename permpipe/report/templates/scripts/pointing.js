// Which mark the pointer is on, and what it says. Points that were not drawn are found too.

import { element } from "./dom.js";
import { numberText } from "./format.js";
import { isInside } from "./marks.js";

const REACH = 14; // pixels
const tooltip = document.body.appendChild(
  element("div", { id: "tooltip", hidden: true, role: "status" }),
);

export function showTooltip(text, left, top) {
  tooltip.hidden = !text;
  if (!text) return;
  tooltip.textContent = text;
  const room = document.documentElement.clientWidth - tooltip.offsetWidth - 4;
  tooltip.style.left = `${scrollX + Math.max(4, Math.min(left + 12, room))}px`;
  tooltip.style.top = `${scrollY + top + 16}px`;
}

export function nameOf(layer, i) {
  return typeof layer.names === "function" ? layer.names(i) : layer.names[i];
}

function nearestPoint(frame, [left, top], [width, height]) {
  let [found, least] = [null, REACH ** 2];
  for (const layer of frame.chart.layers) {
    if (layer.mark !== "points" || !layer.names) continue;
    // Of points at one place, the first is found: rows come in order of their evidence.
    for (let i = 0; i < layer.x.length; i++) {
      const distance =
        (frame.x(layer.x[i]) * width - left) ** 2 + ((1 - frame.y(layer.y[i])) * height - top) ** 2;
      if (distance < least && isInside(frame, layer.x[i], layer.y[i]))
        [found, least] = [{ layer, i }, distance];
    }
  }
  return found && { ...found, text: nameOf(found.layer, found.i) };
}

function boxAt(layer, x, y) {
  const between = (value, a, b) => (value - a) * (value - b) <= 0;
  if (layer.mark === "boxes" && layer.names) {
    const i = layer.x.findIndex(
      (_, j) => between(x, layer.x[j], layer.x2[j]) && between(y, layer.y[j], layer.y2[j]),
    );
    return i >= 0 && { layer, i, text: nameOf(layer, i) };
  }
  if (layer.mark !== "cells") return false;
  const [row, column] = [Math.round(y), Math.round(x)];
  if (!(row in layer.rows && column in layer.columns)) return false;
  const value = numberText(layer.values[row * layer.columns.length + column], 3);
  return {
    layer,
    i: row,
    column,
    text: `${layer.rows[row]}\n${layer.columns[column]}\n${layer.title}: ${value || "none"}`,
  };
}

// `place` is in pixels from the top left corner of the axes.
export function markAt(frame, view, place) {
  const point = nearestPoint(frame, place, [view.width(), view.height()]);
  const [x, y] = [view.scale("x").invert(place[0]), view.scale("y").invert(place[1])];
  return point ?? frame.chart.layers.map((layer) => boxAt(layer, x, y)).find(Boolean);
}
