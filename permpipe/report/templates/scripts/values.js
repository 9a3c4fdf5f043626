// The chart of one feature's values in each sample.

import { countText, numberText, shortened } from "./format.js";
import { COLOURS, GREY, INK, styleOf } from "./palette.js";

const scatter = (count) => ((0.5 + count * 0.618034) % 1) - 0.5;
const mean = (numbers) => numbers.reduce((a, b) => a + b, 0) / numbers.length;

// The groups of `items`, in the order of their numeric keys.
function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return [...groups].sort(([a], [b]) => a - b);
}

function segmentsOf(ends, style) {
  const [x, y, x2, y2] = [0, 1, 2, 3].map((i) => ends.map((end) => end[i]));
  return { mark: "segments", x, y, x2, y2, ...style };
}

// A subject's line runs through its mean at each level, and spans its replicates there.
function joins(dots) {
  const ends = [];
  const subjects = grouped(dots, (dot) => dot.subject);
  for (const [, own] of subjects) {
    let last = null;
    for (const [x, alike] of grouped(own, (dot) => dot.x)) {
      const ys = alike.map((dot) => dot.y);
      if (ys.length > 1) ends.push([x, Math.min(...ys), x, Math.max(...ys)]);
      if (last) ends.push([...last, x, mean(ys)]);
      last = [x, mean(ys)];
    }
  }
  return segmentsOf(ends, {
    colour: GREY,
    width: 0.8,
    opacity: subjects.length > 100 ? 0.25 : 0.7,
    joins: true,
  });
}

function groupLabels(x, dots) {
  const sizes = new Map(grouped(dots, (dot) => dot.at).map(([at, own]) => [at, own.length]));
  const size = (at) => (x.levels.length <= 6 ? `\nn = ${countText(sizes.get(at) ?? 0)}` : "");
  return x.levels.map((level, at) => shortened(level, 24) + size(at));
}

// Dots of one colour stand together within their group, with a bar at their mean.
function arrange(dots, colours) {
  const width = 0.8 / colours;
  const bars = [];
  for (const [, own] of grouped(dots, (dot) => dot.at * colours + dot.shade)) {
    const centre = own[0].at + (own[0].shade - (colours - 1) / 2) * width;
    own.forEach((dot, i) => {
      dot.x = centre + scatter(dot.subject ?? i) * width * (dot.subject === undefined ? 0.65 : 0.4);
    });
    const y = mean(own.map((dot) => dot.y));
    bars.push([centre - 0.42 * width, y, centre + 0.42 * width, y]);
  }
  return segmentsOf(bars, { colour: INK, width: 2 });
}

function shares(dots, x, levels) {
  const sizes = new Map(grouped(dots, (dot) => dot.at).map(([at, own]) => [at, own.length]));
  const heights = new Map();
  const layers = grouped(dots, (dot) => dot.y).map(([level, own]) => {
    const layer = {
      mark: "boxes",
      colour: COLOURS[level % COLOURS.length],
      edge: "#ffffff",
      label: levels[level],
      x: [],
      x2: [],
      y: [],
      y2: [],
      names: [],
    };
    for (const [at, { length }] of grouped(own, (dot) => dot.at)) {
      const y = heights.get(at) ?? 0;
      heights.set(at, y + length / sizes.get(at));
      const box = {
        x: at - 0.35,
        x2: at + 0.35,
        y,
        y2: heights.get(at),
        names: `${levels[level]}: ${length} of ${sizes.get(at)}`,
      };
      for (const [name, value] of Object.entries(box)) layer[name].push(value);
    }
    return layer;
  });
  return {
    x: { title: x.name, labels: groupLabels(x, dots) },
    y: { title: "share", percent: true, domain: [0, 1] },
    layers,
  };
}

// `measured` has `values`, the samples' `names` and, for a category, its `levels`.
export function valuesChart(measured, term, { title, joined }) {
  const { values, names, levels } = measured;
  const x = term.x ?? { name: "", levels: ["all"] };
  const dots = Array.from(values, (y, i) => ({
    y,
    i,
    at: x.values?.[i] ?? 0,
    shade: term.colour?.values[i] ?? 0,
    subject: joined?.values[i],
  })).filter((dot) => Number.isFinite(dot.y + dot.at));
  for (const dot of dots) dot.x = dot.at;
  if (levels && x.levels) return shares(dots, x, levels);
  const layers = term.x
    ? []
    : [{ mark: "segments", y: [0], colour: GREY, dash: "dashed", width: 1 }];
  const bars = x.levels ? [arrange(dots, term.colour?.levels.length ?? 1)] : [];
  if (joined) layers.push(joins(dots));
  for (const [group, own] of grouped(dots, (dot) =>
    term.colour || !x.levels ? dot.shade : dot.at,
  )) {
    const whose = ({ subject }) =>
      joined ? `\n${joined.name}: ${joined.levels?.[subject] ?? subject}` : "";
    layers.push({
      mark: "points",
      ...styleOf(group),
      ...(!term.colour && { shape: "circle" }),
      size: dots.length < 100 ? 44 : dots.length < 1000 ? 20 : 7,
      label: term.colour && `${term.colour.name}: ${term.colour.levels[group]}`,
      x: own.map((dot) => dot.x),
      y: own.map((dot) => dot.y),
      names: (i) =>
        `${names[own[i].i]}${whose(own[i])}\n${levels?.[own[i].y] ?? numberText(own[i].y)}`,
    });
  }
  return {
    x: { title: x.name, labels: x.levels && groupLabels(x, dots) },
    y: { title, labels: levels },
    layers: [...layers, ...bars],
  };
}
