// A feature's values with the batches taken out, for figures only. `display.py` does the same.

import { element } from "./dom.js";

const DEPENDENT = 1e-6; // what is left of a column, relative to its length
const dot = (a, b) => a.reduce((sum, x, i) => sum + x * b[i], 0);
const plus = (a, times, b) => a.map((x, i) => x + times * b[i]);

function centred(values, blocks) {
  const [sums, sizes] = [[], []];
  blocks.forEach((block, i) => {
    sums[block] = (sums[block] ?? 0) + values[i];
    sizes[block] = (sizes[block] ?? 0) + 1;
  });
  return values.map((x, i) => x - sums[blocks[i]] / sizes[blocks[i]]);
}

// The residuals from the whole model, with the kept effects and the mean put back.
export function withoutBatches(values, removal, factors) {
  const known = (i) => [values, ...factors].every((x) => Math.abs(x[i]) < 1e100);
  const seen = [...values.keys()].filter(known);
  const at = (column) => seen.map((i) => column[i]);
  const [y, blocks, none] = [at(values), at(removal.blocks), seen.map(() => 0)];
  // Gram–Schmidt, the nuisance first. Beside each vector goes the part of it that is kept.
  const basis = [];
  const reduced = (column, part) => {
    let [left, kept] = [centred(column, blocks), part];
    for (const other of basis) {
      const along = dot(other.left, left);
      [left, kept] = [plus(left, -along, other.left), plus(kept, -along, other.kept)];
    }
    return { left, kept };
  };
  const add = (column, part) => {
    const { left, kept } = reduced(column, part);
    const length = Math.sqrt(dot(left, left));
    if (length > DEPENDENT * Math.sqrt(dot(column, column)))
      basis.push({ left: plus(none, 1 / length, left), kept: plus(none, 1 / length, kept) });
  };
  for (const column of [...removal.removed, ...factors]) add(at(column), none);
  for (const column of removal.kept) add(at(column), at(column));
  const { left, kept } = reduced(y, none);
  const own = plus(left, -1, kept);
  const level = plus(y, -1, own).reduce((a, b) => a + b, 0) / y.length;
  const shown = values.map(() => Number.NaN);
  seen.forEach((sample, i) => {
    shown[sample] = own[i] + level;
  });
  return shown;
}

// The words are in the chart itself, so that a saved figure has them too.
export function marked(chart, what) {
  const subtitle = [`For display only: ${what} removed.`, chart.subtitle]
    .filter(Boolean)
    .join("\n");
  return { ...chart, subtitle, suffix: "-display-only" };
}

export function removalSwitch(what, onchange) {
  const box = element("input", { type: "checkbox", name: "remove", onchange });
  const text = element("span", {}, `Remove ${what} from the values, for display only`);
  return [box, element("label", { className: "switch" }, box, text)];
}
