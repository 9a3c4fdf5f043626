// An axis of `charts.py` as a scale and an axis of Vega's.

import { numberText, shortened } from "./format.js";

export function usable(value, axis) {
  return Number.isFinite(value) && (!axis.log || value > 0);
}

export function extentOf(arrays, axis = {}) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of arrays) {
    for (const value of values ?? []) {
      if (!usable(value, axis)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low <= high ? [low, high] : [axis.log ? 0.1 : 0, 1];
}

export function domainOf(chart, name) {
  const axis = chart[name];
  if (axis.domain) return axis.domain;
  if (axis.labels)
    return name === "x" ? [-0.6, axis.labels.length - 0.4] : [axis.labels.length - 0.4, -0.6];
  const ends = extentOf(
    chart.layers.flatMap((layer) => [layer[name], layer[`${name}2`]]),
    axis,
  );
  const [low, high] = axis.log ? ends.map(Math.log) : ends;
  const margin = (high - low) * 0.05 || Math.abs(low) * 0.05 || 1;
  if (axis.log) return [Math.exp(low - margin), Math.exp(high + margin)];
  const standing =
    low === 0 && (axis.fromZero || chart.layers.some((layer) => layer.mark === "boxes"));
  return [standing ? 0 : low - margin, high + margin * (axis.headroom ?? 1)];
}

// From a value to its share of the way along the axis.
export function shareOf(axis, domain) {
  const bend = axis.log ? Math.log : (x) => x;
  const [low, high] = domain.map(bend);
  return (value) => (bend(value) - low) / (high - low);
}

function logTicks([low, high], count) {
  const [first, last] = [Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))];
  const decades = Math.log10(high / low);
  if (decades < 0.7) return linearTicks([low, high], count, false);
  const ticks = [];
  for (let power = last; power >= first; power -= Math.ceil(decades / (count + 1))) {
    for (const digit of 3 * decades <= count + 2 ? [1, 2, 5] : [1])
      ticks.push(Number(`${digit}e${power}`));
  }
  return ticks;
}

// At steps of 1, 2 or 5 times a power of ten, whichever gives nearest to `count`.
function linearTicks(domain, count, whole) {
  const [low, high] = [Math.min(...domain), Math.max(...domain)];
  const wanted = Math.max((high - low) / count, whole ? 1 : 0);
  if (!(wanted > 0 && Number.isFinite(wanted))) return [low];
  const power = Math.floor(Math.log10(wanted));
  const leading = wanted / 10 ** power;
  const digit = leading < 1.5 ? 1 : leading < 3.2 ? 2 : leading < 7.1 ? 5 : 10;
  const step = digit * 10 ** power;
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, i) => Number(`${(first + i) * digit}e${power}`));
}

function tickText(value, axis) {
  return axis.percent ? `${numberText(100 * value)}%` : numberText(value, 8).replace(/^-/, "−");
}

// Labels reach Vega as the range of a scale, and never inside an expression.
export function axisParts(name, axis, domain, pixels) {
  const count = Math.max(2, Math.floor(pixels / (name === "x" ? 60 : 45)));
  const share = shareOf(axis, domain);
  const wanted =
    axis.ticks ??
    axis.labels?.map((_, i) => i) ??
    (axis.log ? logTicks(domain, count) : linearTicks(domain, count, axis.whole));
  const ticks = [...wanted].filter((x) => share(x) > -1e-9 && share(x) < 1 + 1e-9);
  const labels = ticks.map((x) => (axis.labels ? axis.labels[x].split("\n") : [tickText(x, axis)]));
  const longest = Math.max(0, ...labels.flat().map((line) => line.length));
  const slanted = name === "x" && axis.labels && longest * 6.2 > pixels / ticks.length;
  const steep = pixels / ticks.length < 22;
  const lean = slanted
    ? { labelAngle: steep ? -90 : -35, labelAlign: "right", labelBaseline: "middle" }
    : {};
  return {
    scales: [
      {
        name,
        type: axis.log ? "log" : "linear",
        domain,
        zero: false,
        range: name === "x" ? "width" : "height",
      },
      { name: `${name}Labels`, type: "ordinal", domain: ticks, range: labels },
    ],
    axis: {
      scale: name,
      orient: name === "x" ? "bottom" : "left",
      title: shortened(axis.title ?? "", Math.max(30, Math.floor(pixels / 5.2))),
      values: ticks,
      domain: !axis.labels && ticks.length > 0,
      ticks: !axis.labels,
      labelPadding: axis.labels ? 6 : 2,
      labelOverlap: axis.labels ? ticks.length > pixels / 9 : true,
      labelLimit: name === "x" ? 130 : axis.labelLimit,
      labelFontSize: axis.labels && pixels / ticks.length < 15 ? 10 : 11,
      encode: { labels: { update: { text: { scale: `${name}Labels`, field: "value" } } } },
      ...lean,
    },
  };
}
