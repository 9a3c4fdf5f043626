// The volcano and the mean–difference plot of one term's tests.

import { extentOf } from "./axes.js";
import { countText } from "./format.js";
import { COLOURS, GREY, INK, PALE } from "./palette.js";

const [BLUE, RED] = COLOURS;

function cloud(tests, rows, [xOf, yOf], effect, choose) {
  const none = Number(effect?.ratio ?? 0);
  const found = `${tests.pColumn} ≤ ${tests.alpha}`;
  const kinds = [
    { colour: PALE, opacity: 0.6, rows: [] },
    { colour: BLUE, shape: "triangle-down", words: effect?.down, rows: [] },
    {
      colour: RED,
      shape: effect?.up ? "triangle-up" : "circle",
      words: effect?.up || found,
      rows: [],
    },
  ];
  for (const row of rows) {
    const down = effect?.up && tests.effectOf(row)[0] < none;
    kinds[tests.adjusted[row] <= tests.alpha ? (down ? 1 : 2) : 0].rows.push(row);
  }
  return kinds.map(({ rows: own, words, ...style }, kind) => ({
    mark: "points",
    ...style,
    size: (rows.length < 300 ? 36 : 11) * (kind ? 1.7 : 1),
    label: kind && own.length ? `${words} (${countText(own.length)})` : "",
    x: own.map(xOf),
    y: own.map(yOf),
    names: (i) => `${tests.titleOf(own[i])}\n${tests.factsOf(own[i])}`,
    pick: (i) => choose(own[i]),
  }));
}

function directions({ up, down }, less = "←", more = "→") {
  if (!up) return [];
  return [
    { mark: "corner", side: "left", words: `${less} ${down}`, colour: BLUE },
    { mark: "corner", side: "right", words: `${up} ${more}`, colour: "#a84a00" },
  ];
}

// About no effect, so that up and down look alike.
function effectAxis(effect, values) {
  const axis = { title: effect.title, log: effect.ratio };
  if (!effect.up) return axis;
  const [low, high] = extentOf([values], axis);
  const reach = effect.ratio
    ? Math.max(high, 1 / low, 1.01) ** 1.08
    : Math.max(high, -low) * 1.08 || 1;
  return { ...axis, domain: [effect.ratio ? 1 / reach : -reach, reach] };
}

// Each plot is a function from the chosen row, and the rows to name, to a chart. `select` is
// given a dragged region, with its rows.
export function overviewOf(tests, term, rows, choose, select) {
  const { effect } = term;
  const effectOf = (row) => tests.effectOf(row)[0];
  const height = (row) => -Math.log10(Math.max(tests.p[row], 1e-300));
  const level = (row) => tests.means[row];
  const strength = { title: "−log10 p", fromZero: true };
  const mean = { title: `mean ${tests.values?.title ?? "value"}` };
  const plot = (title, x, y, coordinates, under, along) => {
    const layers = [...under, ...cloud(tests, rows, coordinates, effect, choose)];
    const subtitle = `${tests.terms.length > 1 ? `${term.name}. ` : ""}In colour: ${tests.pColumn} ≤ ${tests.alpha}`;
    const drag = (region) => {
      const inside = (row) =>
        [region.x, region.y].every(([low, high], i) => {
          const value = coordinates[i](row);
          return value >= low && value <= high;
        });
      select(region && { ...region, plot: title, rows: new Set(rows.filter(inside)) });
    };
    return (chosen, named, region) => {
      const place = (row) => ({
        x: coordinates[0](row),
        y: coordinates[1](row),
        text: tests.nameOf(row),
      });
      const point = { x: [place(chosen).x], y: [place(chosen).y] };
      const [, low, high] = tests.effectOf(chosen);
      const ring = { mark: "points", ...point, colour: "transparent", edge: INK, size: 90 };
      const interval = {
        mark: "segments",
        ...point,
        [along]: [low],
        [`${along}2`]: [high],
        colour: INK,
        width: 1.2,
      };
      const all = [...layers, ...(along ? [interval] : []), ring];
      return {
        title,
        subtitle,
        x,
        y,
        height: 270,
        zooms: true,
        select: drag,
        region: region?.plot === title ? region : null,
        layers: all,
        named: [...new Set([chosen, ...named])].map(place),
      };
    };
  };
  if (!effect)
    return tests.means ? [plot("Evidence and mean", mean, strength, [level, height], [])] : [];
  const axis = effectAxis(effect, rows.map(effectOf));
  const none = (name) =>
    effect.up
      ? [
          {
            mark: "segments",
            [name]: [Number(effect.ratio)],
            colour: GREY,
            width: 0.8,
            dash: "dashed",
          },
        ]
      : [];
  const plots = [
    plot("Volcano", axis, strength, [effectOf, height], [...none("x"), ...directions(effect)], "x"),
  ];
  if (tests.means)
    plots.push(
      plot(
        "Mean–difference",
        mean,
        axis,
        [level, effectOf],
        [...none("y"), ...directions(effect, "↓", "↑")],
        "y",
      ),
    );
  return plots;
}
