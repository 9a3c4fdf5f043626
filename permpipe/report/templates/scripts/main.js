// Brings each block of the page to life, from the top down.

import { showComponents } from "./components.js";
import { marked, removalSwitch } from "./display.js";
import { element } from "./dom.js";
import { Explorer } from "./explorer.js";
import { showFactors } from "./factors.js";
import { Figure } from "./figure.js";
import { DataTable } from "./table.js";
import { unpack } from "./unpack.js";

const KINDS = {
  charts(node, { charts, switched }) {
    const places = node.querySelectorAll(".chart");
    const figures = charts.map((chart, i) => new Figure(places[i], chart.y.title || "figure"));
    const draw = (removed) =>
      figures.forEach((figure, i) => {
        figure.show(removed ? marked(switched[1][i], switched[0]) : charts[i]);
      });
    if (switched) {
      const [box, label] = removalSwitch(switched[0], () => draw(box.checked));
      node.prepend(element("div", { className: "controls" }, label));
    }
    draw(false);
  },
  table: (node, { columns }) => new DataTable(node, columns),
  explorer: (node, data) => new Explorer(node, data).ready,
  components: showComponents,
  factors: showFactors,
};

async function start() {
  for (const source of document.querySelectorAll("script[data-kind]")) {
    // A block that fails must not take the others with it.
    try {
      await KINDS[source.dataset.kind](source.parentElement, await unpack(source));
    } catch (error) {
      reportError(error);
    }
  }
  document.body.dataset.ready = Math.round(performance.now());
}

start();
