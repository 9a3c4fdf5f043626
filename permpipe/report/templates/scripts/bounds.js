// How many of a list's rows are real, at least. The same as `Result.true_discoveries`.

import { countText, numberText } from "./format.js";

const MOST_TERMS = 6;

function boundOf(ranks) {
  // A rank beyond the list's length cannot count, nor can NaN.
  const rising = Float64Array.from(ranks.filter((x) => x <= ranks.length)).sort();
  return rising.reduce((most, rank, j) => Math.max(most, j + 2 - rank), 0);
}

// Of rows of one family. A feature counts once, with the least rank of its rows.
function sentenceOf(tests, rows) {
  const ranks = tests.byName.get("bound_rank");
  const least = new Map();
  for (const row of rows) {
    const id = tests.ids[row];
    least.set(id, Math.min(least.get(id) ?? Infinity, ranks?.[row] || Infinity));
  }
  const [bound, size] = [boundOf([...least.values()]), least.size];
  const sure = `with ${numberText(100 * tests.confidence)}% confidence`;
  const [noun, where] = size < rows.length ? [" features", " in some term"] : ["", ""];
  if (size === 1)
    return `This one ${bound ? "is" : "cannot be shown to be"} real${where}, ${sure}.`;
  const these = `these ${countText(size)}${noun}`;
  if (!bound) return `Some of ${these} may be real, but that cannot be shown ${sure}.`;
  const count = bound === size ? "All" : `At least ${countText(bound)}`;
  return `${count} of ${these} ${bound === 1 ? "is" : "are"} real${where}, ${sure}.`;
}

// One for each family among the rows: ranks of two families must never meet in one list.
export function boundSentences(tests, rows) {
  const terms = tests.bounds.by_term && tests.byName.get("term");
  if (!rows.length) return [];
  if (!terms) return [sentenceOf(tests, rows)];
  const families = new Map(tests.terms.map((x) => [x.name, []]));
  for (const row of rows) {
    if (!families.has(terms[row])) families.set(terms[row], []);
    families.get(terms[row]).push(row);
  }
  const shown = [...families].filter(([, own]) => own.length);
  const lines = shown.slice(0, MOST_TERMS).map(([x, own]) => `${x}. ${sentenceOf(tests, own)}`);
  return shown.length > MOST_TERMS ? [...lines, "For any other term, choose it above."] : lines;
}
