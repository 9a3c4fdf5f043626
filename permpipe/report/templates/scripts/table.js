// A table that is searched, sorted, paged and saved. Rows go by their place in the columns.

import { csvOf } from "./csv.js";
import { button, download, element, labelled, stem } from "./dom.js";
import { countText, namesIn, numberText } from "./format.js";

const collator = new Intl.Collator("en", { numeric: true });
const isNumeric = (column) => !Array.isArray(column.values);

export class DataTable {
  // `choose(row)` makes rows clickable, `filters` are further controls, and `keeps(row)` obeys them.
  constructor(
    node,
    columns,
    { choose, filters = [], keeps = () => true, hints = {}, onfilter } = {},
  ) {
    Object.assign(this, { node, columns, choose, keeps, onfilter, first: 0, chosen: -1 });
    this.order = Array.from(columns[0]?.values ?? [], (_, i) => i);
    this.body = node.querySelector("tbody");
    this.size = this.body.rows.length;
    this.heads = [...node.querySelectorAll("th")];
    this.heads.forEach((head, i) => {
      const { name } = columns[i];
      const hint = Object.hasOwn(hints, name) ? [element("small", {}, hints[name])] : [];
      head.replaceChildren(
        button(name, () => this.sort(i)),
        ...hint,
      );
    });
    this.search = element("input", {
      type: "search",
      name: "search",
      oninput: () => {
        this.sorted = false; // so that an exact name comes first again
        this.filter();
      },
    });
    this.count = element("output");
    this.back = button("Previous", () => this.turn(-1));
    this.forward = button("Next", () => this.turn(1));
    const save = button(
      "Download CSV",
      () => download(`${stem(node)}.csv`, csvOf(columns, this.shown)),
      { name: "csv" },
    );
    const long = this.order.length > this.size;
    const above = long ? [labelled("Search", this.search), ...filters] : [];
    if (long)
      node.querySelector(".scroll").before(element("div", { className: "controls" }, ...above));
    node.append(
      element(
        "div",
        { className: "controls paging" },
        ...(long ? [this.back, this.forward, this.count] : []),
        save,
      ),
    );
    this.filter();
  }

  // Each row's text, with every cell and gene symbol between line breaks.
  texts() {
    const columns = this.columns.filter((x) => !isNumeric(x) && x.name !== "term");
    const text = (i) =>
      `\n${columns.map((x) => x.values[i]).join("\n")}\n`
        .toLowerCase()
        .replace(/ *\/\/\/ */g, "\n");
    this.lowered ??= this.order.map((_, i) => text(i));
    return this.lowered;
  }

  // Rows that are named exactly come first. A list of names finds just those.
  matching(rows, wanted) {
    const texts = this.texts();
    const whole = wanted.replace(/ *\/\/\/ */g, "\n");
    const holding = rows.filter((i) => texts[i].includes(whole));
    const names = new Set(namesIn(wanted));
    if (!holding.length)
      return rows.filter((i) => texts[i].split("\n").some((cell) => names.has(cell)));
    const exact = (i) => texts[i].includes(`\n${whole}\n`);
    return this.sorted ? holding : [...holding.filter(exact), ...holding.filter((i) => !exact(i))];
  }

  filter() {
    const wanted = this.search.value.trim().toLowerCase();
    const kept = this.order.filter(this.keeps);
    this.shown = wanted ? this.matching(kept, wanted) : kept;
    this.first = 0;
    this.draw();
    this.onfilter?.(this.shown, wanted);
  }

  sort(place) {
    const [head, column] = [this.heads[place], this.columns[place]];
    const sign = head.ariaSort === "ascending" ? -1 : 1;
    for (const other of this.heads) other.ariaSort = null;
    head.ariaSort = sign > 0 ? "ascending" : "descending";
    const { values } = column;
    const compare = isNumeric(column) ? (a, b) => a - b || 0 : collator.compare;
    const empty = (i) => values[i] === "" || Number.isNaN(values[i]);
    // Empty cells go last in either direction, and ties keep the order of the evidence.
    this.order.sort((a, b) => empty(a) - empty(b) || sign * compare(values[a], values[b]) || a - b);
    this.sorted = true;
    this.filter();
  }

  turn(pages) {
    this.first += pages * this.size;
    this.draw();
  }

  // Marks a row, and turns to its page if the filters let it through.
  mark(row) {
    this.chosen = row;
    const place = this.shown.indexOf(row);
    if (place >= 0) this.first = place - (place % this.size);
    const focused = this.body.contains(document.activeElement);
    this.draw();
    if (focused) this.body.querySelector(".chosen button")?.focus({ preventScroll: true });
  }

  line(row) {
    const cells = this.columns.map((column, i) => {
      const numeric = isNumeric(column);
      const text = numeric ? numberText(column.values[row]) : column.values[row];
      const content =
        this.choose && !i ? button(text, null, { ariaPressed: String(row === this.chosen) }) : text;
      return element(
        "td",
        { className: numeric ? "number" : "", title: text.length > 40 ? text : "" },
        content,
      );
    });
    const className = row === this.chosen ? "chosen" : "";
    return element("tr", { className, onclick: this.choose && (() => this.choose(row)) }, ...cells);
  }

  draw() {
    const { first, size, shown } = this;
    const rows = shown.slice(first, first + size);
    this.body.replaceChildren(...rows.map((row) => this.line(row)));
    const [from, to, all] = [first + 1, first + rows.length, shown.length].map(countText);
    this.count.textContent = rows.length ? `${from}–${to} of ${all}` : "No row matches";
    this.back.disabled = first === 0;
    this.forward.disabled = first + size >= shown.length;
  }
}
