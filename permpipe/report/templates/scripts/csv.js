// CSV that is safe to open in a spreadsheet.

function cell(value) {
  if (typeof value === "number") {
    // A spreadsheet would take -Infinity for a formula.
    if (!Number.isFinite(value)) return Number.isNaN(value) ? "" : value < 0 ? "'-Inf" : "Inf";
    return String(Number.isInteger(value) ? value : Number(value.toPrecision(8)));
  }
  // An apostrophe keeps a spreadsheet from running the text as a formula.
  const runs = /^\s*[=+\-@]|^[\t\r]/.test(value) && !/^[+-]\d+(\.\d+)?$/.test(value);
  const text = runs ? `'${value}` : value;
  // Where a semicolon or a tab parts the cells, what follows one must not start a formula either.
  const inert = text.replace(/([;\t])(?=[ "]*[=+\-@])/g, "$1'");
  return /[",;\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

export function csvOf(columns, rows) {
  const lines = [
    columns.map((x) => cell(x.name)),
    ...rows.map((i) => columns.map((x) => cell(x.values[i]))),
  ];
  // The mark at the start tells Excel that this is UTF-8.
  return new Blob(["\ufeff", ...lines.map((line) => `${line.join(",")}\r\n`)], {
    type: "text/csv",
  });
}
