// Links a table of tests, the plots of them all, and the figure of the chosen one.

import { marked, removalSwitch, withoutBatches } from "./display.js";
import { element, labelled, menu } from "./dom.js";
import { Figure } from "./figure.js";
import { forestChart } from "./forest.js";
import { namesIn } from "./format.js";
import { overviewOf } from "./overview.js";
import { Selection } from "./selection.js";
import { DataTable } from "./table.js";
import { Tests } from "./tests.js";
import { unpack } from "./unpack.js";
import { valuesChart } from "./values.js";

const NAMED = 5; // discoveries that are labelled until the reader names others
let shared = null;

// The dataset's values, which all its analyses share.
function sharedStore() {
  shared ??= unpack(document.getElementById("values"));
  return shared;
}

export class Explorer {
  constructor(node, data) {
    this.node = node;
    this.tests = new Tests(data);
    this.rows = this.tests.ids.map((_, i) => i);
    const figures = (selector, name) =>
      [...node.querySelectorAll(selector)].map((x) => new Figure(x, name));
    this.overview = figures(".chart.overview", "overview");
    this.details = figures(".chart.detail", "values");
    this.absent = node.querySelector(".absent");
    this.selection = new Selection(this.tests, (dragged) => {
      this.table.filter();
      const [first] = this.table.shown;
      if (first !== undefined && !this.table.shown.includes(this.chosen)) this.choose(first);
      else if (dragged) this.drawOverview();
    });
    this.addControls();
    this.addTable();
    this.ready = this.choose(0);
  }

  addControls() {
    const { terms } = this.tests;
    this.termMenu = menu("term", ["all", ...terms.map((x) => x.name)], () => {
      // A region belongs to the plots of one term.
      const other = (terms[this.termMenu.value - 1] ?? this.term) !== this.term;
      if (other && this.selection.region) this.selection.drag(null);
      else this.table.filter();
    });
    const removal = this.tests.values?.removal;
    const [box, remove] = removal ? removalSwitch(removal.what, () => this.drawDetails()) : [];
    this.removing = box;
    this.names = element("input", {
      name: "label",
      placeholder: "ids or symbols",
      oninput: () => this.drawOverview(),
    });
    const controls = [
      terms.length > 1 && this.rows.length > 25 && labelled("Term", this.termMenu),
      this.overview.length && labelled("Label", this.names),
      remove,
    ].filter(Boolean);
    if (controls.length) this.node.prepend(element("div", { className: "controls" }, ...controls));
  }

  addTable() {
    const { tests, selection } = this;
    const limit = (name, more) =>
      element("input", {
        type: "number",
        name,
        min: 0,
        step: "any",
        oninput: () => this.table.filter(),
        ...more,
      });
    const [p, size] = [limit("p", { max: 1, placeholder: tests.alpha }), limit("effect")];
    const effects = tests.terms.map((x) => x.effect).filter(Boolean);
    const filters = [labelled(`${tests.pColumn} ≤`, p)];
    if (effects.length)
      filters.push(
        labelled(effects[0].ratio ? "Ratio, either way, ≥" : `|${effects[0].columns[0]}| ≥`, size),
      );
    filters.push(selection.control);
    let [most, least, term] = [Number.NaN, Number.NaN, undefined];
    const keeps = (row, place) => {
      if (!place)
        [most, least, term] = [
          p.valueAsNumber,
          size.valueAsNumber,
          tests.terms[this.termMenu.value - 1],
        ];
      return (
        (Number.isNaN(most) || tests.adjusted[row] <= most) &&
        (!least || tests.sizeOf(row) >= least) &&
        (!term || tests.termOf(row) === term) &&
        selection.keeps(row)
      );
    };
    const logged = effects.length && effects.every((x) => x.title.includes("log2 fold change"));
    this.table = new DataTable(this.node.querySelector(".data"), tests.columns, {
      filters,
      keeps,
      hints: logged ? { [effects[0].columns[0]]: "log2 fold change" } : {},
      choose: (row) => this.choose(row, true),
      // A search, or another term, shows its first row at once.
      onfilter: (shown, wanted) => {
        selection.describe(shown);
        const [first] = shown;
        const elsewhere = term && term !== this.term;
        if (this.table && first !== undefined && (wanted || elsewhere)) this.choose(first);
      },
    });
    const scroll = this.node.querySelector(".scroll");
    // A short table has no filters, but with bounds a list of its rows is still worth choosing.
    if (!selection.control.isConnected) {
      const list = tests.bounds && this.rows.length > 1 ? [selection.control] : [];
      scroll.before(element("div", { className: "controls" }, ...list));
    }
    scroll.previousElementSibling.append(selection.clear);
    scroll.before(selection.names, selection.box);
  }

  async choose(row, reveal = false) {
    this.chosen = row;
    this.table.mark(row);
    this.drawOverview();
    await this.drawDetails(reveal);
  }

  async drawDetails(reveal = false) {
    const row = this.chosen;
    const charts = await this.chartsOf(row);
    if (row !== this.chosen) return;
    this.absent.hidden = charts.length > 0;
    this.absent.replaceChildren(
      element("strong", {}, this.tests.titleOf(row)),
      `\n${this.tests.factsOf(row)}\n\nThis page holds no figure of it.`,
    );
    this.details.forEach((figure, i) => {
      figure.node.hidden = !charts[i];
      if (charts[i]) figure.show(charts[i]);
    });
    const shown = charts.length ? this.details[0].node : this.absent;
    const { top, bottom } = shown.getBoundingClientRect();
    if (reveal && (top < -60 || bottom > innerHeight + 60))
      shown.scrollIntoView({ block: "nearest" });
  }

  drawOverview() {
    if (!this.overview.length) return;
    const { tests } = this;
    if (tests.termOf(this.chosen) !== this.term) {
      this.term = tests.termOf(this.chosen);
      this.termRows = this.rows.filter(
        (row) => tests.termOf(row) === this.term && !Number.isNaN(tests.p[row]),
      );
      this.plots = overviewOf(
        tests,
        this.term,
        this.termRows,
        (row) => this.choose(row, true),
        (region) => this.selection.drag(region),
      );
    }
    const typed = this.names.value.trim();
    const named = typed
      ? tests.rowsNamed([typed.toLowerCase(), ...namesIn(typed)], this.termRows)
      : this.termRows.slice(0, NAMED).filter((row) => tests.adjusted[row] <= tests.alpha);
    this.overview.forEach((figure, i) => {
      figure.node.hidden = !this.plots[i];
      if (this.plots[i]) figure.show(this.plots[i](this.chosen, named, this.selection.region));
    });
  }

  async chartsOf(row) {
    const { tests } = this;
    const [term, title] = [tests.termOf(row), tests.titleOf(row)];
    const kept = tests.details.find(
      ([id, name]) => id === tests.ids[row] && (!name || name === term.name),
    );
    if (kept)
      return kept[2].map((chart, i) =>
        i ? chart : { ...chart, title, subtitle: tests.factsOf(row) },
      );
    const forest = tests.forest && forestChart(tests.forest, row, tests.effectOf(row));
    if (forest) return [{ ...forest, title, subtitle: tests.factsOf(row) }];
    const place = tests.values?.places[row] ?? -1;
    if (place < 0) return [];
    const store = tests.values.store ?? (await sharedStore());
    const { samples } = tests.values;
    const measured = {
      values: samples.map((i) => store.values[place * store.samples.length + i]),
      names: Array.from(samples, (i) => store.samples[i]),
      levels: store.levels[place],
    };
    const about = {
      ...tests.values,
      title: tests.values.title || (measured.levels ? "" : tests.ids[row]),
    };
    const removal = this.removing?.checked && !measured.levels && tests.values.removal;
    if (removal) {
      measured.values = withoutBatches(measured.values, removal, term.factors ?? []);
      about.title += ", adjusted";
    }
    const chart = {
      ...valuesChart(measured, term, about),
      title,
      subtitle: tests.factsOf(row, Boolean(measured.levels)),
      height: 250,
    };
    return [removal ? marked(chart, removal.what) : chart];
  }
}
