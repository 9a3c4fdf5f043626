// The rows of an explorer, and what is said of each.

import { numberText } from "./format.js";

const SHIFT = ["shift", "shift_lower", "shift_upper"];

export class Tests {
  constructor(data) {
    Object.assign(this, data);
    this.byName = new Map(data.columns.map(({ name, values }) => [name, values]));
    this.ids = this.byName.get(data.key);
    this.symbols = this.byName.get("symbol");
    this.p = this.byName.get("p");
    this.adjusted = this.byName.get(data.pColumn);
    this.termsByName = new Map(data.terms.map((term) => [term.name, term]));
  }

  termOf(row) {
    return this.terms.length > 1
      ? (this.termsByName.get(this.byName.get("term")[row]) ?? { name: "" })
      : this.terms[0];
  }

  // Whether a row was tested by ranks, in a table whose other rows were not.
  shiftedAlone(row) {
    const effect = this.termOf(row).effect;
    return effect?.columns[0] === "effect" && Number.isFinite(this.byName.get(SHIFT[0])?.[row]);
  }

  // The effect and the ends of its interval; NaN where there is none.
  effectOf(row) {
    const columns = this.shiftedAlone(row) ? SHIFT : (this.termOf(row).effect?.columns ?? []);
    return [0, 1, 2].map((i) => this.byName.get(columns[i])?.[row] ?? Number.NaN);
  }

  // How far the effect is from none. A ratio of a half is as far as one of 2.
  sizeOf(row) {
    const [effect] = this.effectOf(row);
    return this.termOf(row).effect?.ratio ? Math.max(effect, 1 / effect) : Math.abs(effect);
  }

  nameOf(row) {
    return this.symbols?.[row] || this.ids[row];
  }

  titleOf(row) {
    return this.nameOf(row) === this.ids[row]
      ? this.ids[row]
      : `${this.nameOf(row)} (${this.ids[row]})`;
  }

  factsOf(row, categorical = false) {
    const term = this.termOf(row);
    const [effect, low, high] = this.effectOf(row).map((x) => numberText(x, 3));
    const lines = this.terms.length > 1 && !effect ? [term.name] : [];
    if (effect) {
      const { up, down, ratio } = term.effect;
      const title = term.effect.title + (this.shiftedAlone(row) ? " (shift)" : "");
      const interval =
        low && high ? ` (${numberText(100 * this.confidence)}% interval ${low} to ${high})` : "";
      const way = categorical
        ? ""
        : [down, "", up][1 + Math.sign(this.effectOf(row)[0] - Number(ratio))];
      lines.push(
        `${categorical ? `effect on the share, ${term.name}` : title}: ${effect}${interval}${way && `, ${way}`}`,
      );
    }
    const p = [...new Set(["p", this.pColumn])].map(
      (name) => `${name} = ${numberText(this.byName.get(name)[row], 3)}`,
    );
    lines.push(
      Number.isNaN(this.p[row])
        ? `Not tested: ${this.byName.get("note")?.[row] ?? ""}`
        : p.join(", "),
    );
    return lines.filter(Boolean).join("\n");
  }

  // The first row of each of these ids or symbols, which are in lower case.
  rowsNamed(names, rows) {
    const left = new Set(names);
    const spellings = (row) => [this.ids[row], ...(this.symbols?.[row].split("///") ?? [])];
    return rows.filter(
      (row) => left.size && spellings(row).some((x) => left.delete(x.trim().toLowerCase())),
    );
  }
}
