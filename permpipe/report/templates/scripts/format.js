// Numbers and names as the reader sees them.

// To `digits` figures, or all its whole digits. `tables.py` writes the same.
export function numberText(x, digits = 4) {
  if (!Number.isFinite(x)) return Number.isNaN(x) ? "" : x < 0 ? "-∞" : "∞";
  const size = Math.abs(x);
  if (x && (size < 1e-4 || size >= 1e15))
    return Number(x.toPrecision(Math.min(digits, 3))).toExponential();
  return size >= 1000 ? x.toFixed(0) : String(Number(x.toPrecision(digits)));
}

export function countText(count) {
  return count.toLocaleString("en");
}

export function shortened(text, width) {
  const letters = [...text];
  return letters.length <= width ? text : `${letters.slice(0, width - 1).join("")}…`;
}

// What a reader typed as a list of names.
export function namesIn(text) {
  return text
    .toLowerCase()
    .split(/[\s,;]+/)
    .filter(Boolean);
}
