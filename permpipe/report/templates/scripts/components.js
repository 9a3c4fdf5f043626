// The samples' principal components, coloured by a column of the sheet.

import { element, labelled, menu } from "./dom.js";
import { Figure } from "./figure.js";
import { countText, namesIn, numberText } from "./format.js";
import { COLOURS, PALE, styleOf } from "./palette.js";

const MOST_GROUPS = 16;
const MOST_NAMED = 12;

// Lists of samples, each with its look. Rare levels and missing values come first, to lie beneath.
function groupsOf(column, everyone) {
  if (!column) return [{ samples: everyone, colour: COLOURS[0] }];
  const known = everyone.filter((i) => Number.isFinite(column.values[i]));
  const missing = {
    samples: everyone.filter((i) => !Number.isFinite(column.values[i])),
    colour: PALE,
    shape: "cross",
    label: "missing",
  };
  if (!column.levels)
    return [
      missing,
      { samples: known, shades: known.map((i) => column.values[i]), title: column.name },
    ];
  const groups = column.levels.map((level) => ({ level, samples: [] }));
  for (const i of known) groups[column.values[i]].samples.push(i);
  const largest = new Set(
    [...groups].sort((a, b) => b.samples.length - a.samples.length).slice(0, MOST_GROUPS),
  );
  const rest = groups.filter((x) => !largest.has(x));
  const shown = groups.filter((x) => largest.has(x));
  return [
    missing,
    {
      samples: rest.flatMap((x) => x.samples),
      colour: PALE,
      label: `${countText(rest.length)} others`,
    },
    ...shown.map(({ level, samples }, i) => ({
      samples,
      label: `${level} (${countText(samples.length)})`,
      ...styleOf(i),
    })),
  ];
}

export function showComponents(node, { samples, scores, shares, columns, outliers }) {
  const figure = new Figure(node.querySelector(".chart"), "components");
  const everyone = samples.map((_, i) => i);
  const titles = scores.map(
    (_, i) => `PC${i + 1} (${(100 * shares[i]).toFixed(shares[i] < 0.1 ? 1 : 0)}%)`,
  );
  const draw = () => {
    const [column, x, y] = [columns[colour.value], scores[across.value], scores[up.value]];
    const cell = (i) =>
      column.levels?.[column.values[i]] ?? (numberText(column.values[i]) || "missing");
    const layers = groupsOf(column, everyone)
      .filter((group) => group.samples.length)
      .map(({ samples: own, ...style }) => ({
        mark: "points",
        ...style,
        size: samples.length < 50 ? 80 : samples.length < 1000 ? 40 : 12,
        x: own.map((i) => x[i]),
        y: own.map((i) => y[i]),
        names: (i) => samples[own[i]] + (column ? `\n${column.name}: ${cell(own[i])}` : ""),
      }));
    const typed = names.value.trim().toLowerCase();
    const usual = samples.length <= MOST_NAMED ? samples : outliers.slice(0, MOST_NAMED);
    const wanted = new Set(
      typed ? [typed, ...namesIn(typed)] : usual.map((name) => name.toLowerCase()),
    );
    const named = everyone
      .filter((i) => wanted.has(samples[i].toLowerCase()))
      .map((i) => ({ x: x[i], y: y[i], text: samples[i] }));
    const title = column ? `Samples by ${column.name}` : "Samples";
    figure.show({
      title,
      x: { title: titles[across.value] },
      y: { title: titles[up.value] },
      layers,
      named,
      height: 320,
      zooms: true,
    });
  };
  const colour = menu("colour", [...columns.map((x) => x.name), "nothing"], draw);
  const [across, up] = [menu("x", titles, draw), menu("y", titles, draw, 1)];
  const names = element("input", { name: "label", placeholder: "sample ids", oninput: draw });
  node.prepend(
    element(
      "div",
      { className: "controls" },
      labelled("Colour by", colour),
      labelled("x", across),
      labelled("y", up),
      labelled("Label", names),
    ),
  );
  draw();
}
