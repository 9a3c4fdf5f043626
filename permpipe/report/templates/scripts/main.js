// Brings each block of the page to life, from the top down.

import { showComponents } from "./components.js";
import { Explorer } from "./explorer.js";
import { Figure } from "./figure.js";
import { DataTable } from "./table.js";
import { unpack } from "./unpack.js";

const KINDS = {
  charts(node, charts) {
    node.querySelectorAll(".chart").forEach((place, i) => {
      new Figure(place, charts[i].y.title || "figure").show(charts[i]);
    });
  },
  table: (node, { columns }) => new DataTable(node, columns),
  explorer: (node, data) => new Explorer(node, data).ready,
  components: showComponents,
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
