// The forest plot of one row. `figures/forest.py` makes the same for Python.

import { countText, numberText, shortened } from "./format.js";
import { COLOURS, GREY } from "./palette.js";

const MOST_NAMED = 25; // studies; more are numbered, and stand side by side

// `summary` has the mean effect and the ends of its interval.
export function forestChart({ studies, effects, margins, title }, row, summary) {
  const own = studies
    .map((name, at) => {
      const [effect, margin] = [effects, margins].map((x) => x[row * studies.length + at]);
      return { name, at, values: [effect, effect - margin, effect + margin] };
    })
    .filter(({ values }) => Number.isFinite(values[0]));
  if (!own.length) return null;
  const named = studies.length <= MOST_NAMED;
  // Along `x` run the effects, and along `y` the studies, unless those are too many.
  const [x, y] = named ? ["x", "y"] : ["y", "x"];
  const marks = (items, colour, shape, size, width) => {
    const [effect, low, high] = [0, 1, 2].map((i) => items.map(({ values }) => values[i]));
    const places = items.map(({ at }) => at + !named);
    const names = items.map(({ name, values }) => {
      const texts = values.map((value) => numberText(value, 3));
      return `${name}\n${texts[0]} (${texts[1]} to ${texts[2]})`;
    });
    return [
      {
        mark: "segments",
        [x]: low,
        [`${x}2`]: high,
        [y]: places,
        [`${y}2`]: places,
        colour,
        width,
      },
      { mark: "points", [x]: effect, [y]: places, colour, shape, size, opacity: 1, names },
    ];
  };
  const rule = (at, colour, dash) => ({ mark: "segments", [x]: [at], colour, dash, width: 1 });
  const mean = { name: "mean", at: studies.length * (named ? 1 : 1.03), values: summary };
  return {
    [x]: { title },
    [y]: named
      ? { labels: [...studies.map((name) => shortened(name, 20)), "mean"] }
      : { title: `${countText(studies.length)} studies, in order`, whole: true },
    layers: [
      ...marks(own, COLOURS[0], "square", named ? 50 : 8, named ? 1.5 : 0.4),
      rule(0, GREY, "dashed"),
      rule(summary[0], COLOURS[1], "dotted"),
      ...marks([mean], COLOURS[1], "diamond", 110, 2.5),
    ],
    height: named ? Math.max(250, 16 * studies.length) : 250,
  };
}
