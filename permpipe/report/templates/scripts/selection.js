// The reader's own list of rows, pasted or dragged, and what is said of the rows that are shown.

import { boundSentences } from "./bounds.js";
import { button, element, labelled } from "./dom.js";
import { countText, shortened } from "./format.js";
import { Names } from "./pasted.js";

const MOST_NAMED = 50;

function listed(lead, names) {
  const more = names.length > MOST_NAMED ? ` and ${countText(names.length - MOST_NAMED)} more` : "";
  const first = names.slice(0, MOST_NAMED).map((x) => shortened(x, 60));
  return names.length ? ` ${lead}: ${first.join(", ")}${more}.` : "";
}

export class Selection {
  // `onchange(dragged)` says whether it was the region that changed.
  constructor(tests, onchange) {
    Object.assign(this, { tests, onchange, pasted: null, region: null });
    this.field = element("textarea", {
      name: "list",
      rows: 1,
      spellcheck: false,
      placeholder: `paste ${tests.key === "set" ? "names of sets" : tests.symbols ? "ids or symbols" : "ids"}`,
      oninput: () => this.paste(),
    });
    this.control = labelled("List", this.field);
    this.clear = button("", () => this.drag(null), { name: "region", hidden: true });
    this.names = element("p", { className: "quiet names", role: "status" });
    this.bound = element("p", { className: "bound", role: "status" });
    const cut = tests.total > tests.ids.length;
    this.held = cut ? `the first ${countText(tests.ids.length)} rows, which this page holds` : "";
    const about = `${tests.bounds?.about}${cut ? ` It counts only among ${this.held}.` : ""}`;
    this.box = element(
      "div",
      { className: "bounds", hidden: true },
      this.bound,
      element("p", { className: "quiet" }, about),
    );
  }

  keeps(row) {
    return (this.pasted?.has(row) ?? true) && (this.region?.rows.has(row) ?? true);
  }

  paste() {
    const text = this.field.value.trim();
    this.index ??= new Names(this.tests);
    const found = text ? this.index.find(text) : null;
    this.pasted = found?.rows;
    this.names.textContent = found
      ? `Found ${countText(found.known)} name${found.known === 1 ? "" : "s"}.` +
        listed(this.held ? `Not among ${this.held}` : "Not found", found.unknown) +
        listed("Left out, as only the case tells them apart", found.ambiguous)
      : "";
    this.onchange(false);
  }

  // `region` has its `rows`, the `plot` that it is in, and its ranges `x` and `y`.
  drag(region) {
    this.region = region;
    this.clear.hidden = !region;
    if (region)
      this.clear.textContent = `Clear the dragged region (${countText(region.rows.size)})`;
    this.onchange(true);
  }

  describe(shown) {
    const lines = this.tests.bounds ? boundSentences(this.tests, shown) : [];
    this.box.hidden = !lines.length;
    this.bound.textContent = lines.join("\n");
  }
}
