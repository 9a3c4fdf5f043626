// A chart of `charts.py` as a specification for Vega. Users' text enters it only as data.

import { axisParts, domainOf, shareOf } from "./axes.js";
import { shortened } from "./format.js";
import { DASHES, FOOTNOTE, marksOf, nameMarks, shadeScale } from "./marks.js";
import { COLOURS, GREY, INK } from "./palette.js";

const FONT = "Helvetica, Arial, sans-serif";
const CONFIG = {
  axis: {
    domainColor: GREY,
    tickColor: GREY,
    labelColor: INK,
    titleColor: INK,
    titleFontSize: 12,
    titleFontWeight: "normal",
    titlePadding: 6,
    labelFont: FONT,
    titleFont: FONT,
  },
  legend: {
    orient: "bottom",
    direction: "horizontal",
    offset: 10,
    columnPadding: 12,
    labelFontSize: 11,
    titleFontSize: 11,
    titleFontWeight: "normal",
    labelFont: FONT,
    titleFont: FONT,
    layout: { bottom: { anchor: "start", direction: "vertical", margin: 6 } },
  },
  title: {
    anchor: "start",
    color: INK,
    fontSize: 13,
    subtitleFontSize: 11,
    subtitleColor: "#555d6b",
    offset: 8,
    font: FONT,
    subtitleFont: FONT,
  },
  text: { font: FONT },
};

function legendParts(chart, width) {
  const entries = [
    ...new Map(chart.layers.filter((x) => x.label).map((x) => [x.label, x])).values(),
  ];
  if (!entries.length) return { scales: [], legends: [] };
  const labels = entries.map((x) => shortened(x.label, Math.min(60, Math.floor(width / 6) - 4)));
  const drawn = (layer) => layer.mark === "line" || layer.mark === "segments";
  const ranges = {
    label: labels,
    fill: entries.map((x) => (drawn(x) ? "transparent" : x.colour)),
    stroke: entries.map((x) => (drawn(x) ? x.colour : "transparent")),
    shape: entries.map((x) =>
      drawn(x) ? "stroke" : x.mark === "points" ? (x.shape ?? "circle") : "square",
    ),
    dash: entries.map((x) => DASHES[x.dash ?? "solid"].map((length) => length * 0.6)),
    opacity: entries.map((x) => (x.mark === "boxes" ? (x.opacity ?? 1) : 1)),
  };
  const domain = entries.map((_, i) => i);
  const of = (name) => ({ scale: `key-${name}`, field: "value" });
  const symbols = {
    stroke: of("stroke"),
    shape: of("shape"),
    strokeDash: of("dash"),
    opacity: of("opacity"),
  };
  const needed = labels.map((x) => x.length * 5.8 + 32);
  const legend = {
    fill: "key-fill",
    offset: 10 + FOOTNOTE * chart.layers.filter((x) => x.mark === "footnotes").length,
    columns:
      needed.reduce((a, b) => a + b) <= width
        ? labels.length
        : Math.max(1, Math.floor(width / Math.max(...needed))),
    labelLimit: width,
    symbolLimit: 0,
    symbolSize: entries.some(drawn) ? 170 : 80,
    encode: { labels: { update: { text: of("label") } }, symbols: { update: symbols } },
  };
  const scales = Object.entries(ranges).map(([name, range]) => ({
    name: `key-${name}`,
    type: "ordinal",
    domain,
    range,
  }));
  return { scales, legends: [legend] };
}

// `frame` places a value within the axes. Its size in pixels is a close guess.
export function frameOf(chart, width) {
  const domains = { x: domainOf(chart, "x"), y: domainOf(chart, "y") };
  const longest = Math.max(
    5,
    ...(chart.y.labels ?? []).flatMap((x) => x.split("\n")).map((x) => x.length),
  );
  const margin = Math.min(width * 0.5, 6.5 * longest) + 24;
  const height = chart.square ? width - margin : chart.height;
  return {
    chart,
    domains,
    x: shareOf(chart.x, domains.x),
    y: shareOf(chart.y, domains.y),
    width: width - margin,
    height,
  };
}

function namesOf(layer) {
  return Array.from(layer.x, (x, i) => ({ x, y: layer.y[i], text: layer.names[i] }));
}

// It is no layer of the chart, or it would stretch the axes.
function regionOf({ region }) {
  if (!region) return [];
  const [[x, x2], [y, y2]] = [region.x, region.y];
  const look = { colour: COLOURS[0], opacity: 0.1, edge: COLOURS[0] };
  return [{ mark: "boxes", x: [x], x2: [x2], y: [y], y2: [y2], ...look }];
}

function wrapped(text, width) {
  return text
    .split("\n")
    .flatMap(
      (line) => line.match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)|\\S{1,${width}}`, "gu")) ?? [],
    );
}

export function specOf(frame, width) {
  const { chart, domains } = frame;
  const x = axisParts("x", chart.x, domains.x, frame.width);
  const y = axisParts("y", { ...chart.y, labelLimit: width * 0.5 }, domains.y, frame.height);
  const { scales, legends } = legendParts(chart, frame.width);
  const shaded = chart.layers.find((layer) => layer.shades || layer.mark === "cells");
  if (shaded) {
    scales.push(shadeScale(shaded));
    legends.push({
      fill: "shade",
      type: "gradient",
      title: shortened(shaded.title, 40),
      gradientLength: 150,
      gradientThickness: 10,
      tickCount: 4,
    });
  }
  const named = [
    ...(chart.named ?? []),
    ...chart.layers.filter((layer) => layer.named).flatMap(namesOf),
  ];
  const marks = [
    ...[...chart.layers, ...regionOf(chart)].flatMap((layer) => marksOf(layer, frame)),
    ...nameMarks(named, frame),
  ];
  const subtitle = wrapped(chart.subtitle ?? "", Math.floor(width / 6.2));
  // Vega compiles a plain title into an expression, where a word like "constructor" breaks it.
  const signals = [];
  const asData = (value) => {
    if (!value?.length) return undefined;
    const name = `text${signals.length}`;
    signals.push({ name, value });
    return { signal: name };
  };
  const titled = (guide) => ({ ...guide, title: asData(guide.title) });
  return {
    signals,
    width,
    height: frame.height,
    autosize: { type: "fit-x", contains: "padding" },
    padding: 4,
    background: "#ffffff",
    config: CONFIG,
    ...(chart.title && {
      title: { text: asData(chart.title), subtitle: asData(subtitle), limit: width - 10 },
    }),
    data: marks.map(([, values], i) => ({ name: `layer${i}`, values })),
    scales: [...x.scales, ...y.scales, ...scales],
    axes: [x.axis, y.axis].map(titled),
    legends: legends.map(titled),
    marks: marks.map(([type, , update, clip], i) => ({
      type,
      clip,
      interactive: false,
      aria: false,
      from: { data: `layer${i}` },
      encode: { update },
    })),
  };
}
