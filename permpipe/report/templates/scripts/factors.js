// Hidden factors: their grid against the sheet, and one factor's scores by one column.

import { element, labelled, menu } from "./dom.js";
import { Figure } from "./figure.js";
import { valuesChart } from "./values.js";

export function showFactors(node, { samples, columns, terms }) {
  const [grid, scores] = [...node.querySelectorAll(".chart")].map((x) => new Figure(x, "factors"));
  const drawScores = () => {
    const own = terms[term.value];
    const [at, x] = [Number(factor.value), columns[column.value]];
    const measured = { values: own.scores[at], names: samples };
    scores.show({
      ...valuesChart(measured, { x }, { title: "score" }),
      title: `Factor ${at + 1}${x ? ` by ${x.name}` : ""}`,
      subtitle: `${terms.length > 1 ? `${own.name}. ` : ""}${own.about[at]}`,
      height: 220,
    });
  };
  const drawTerm = () => {
    const own = terms[term.value];
    const [cells, ...rest] = own.grid.layers;
    const pick = (row, place) => {
      [column.value, factor.value] = [own.columns[row], place];
      drawScores();
    };
    factor.replaceChildren(...own.scores.map((_, i) => new Option(i + 1, i)));
    const subtitle = terms.length > 1 ? own.name : "";
    grid.show({ ...own.grid, subtitle, layers: [{ ...cells, pick }, ...rest] });
    // At first, the factor and the column that go together most.
    const best = cells.values.reduce((at, x, i, all) => (x > (all[at] || 0) ? i : at), 0);
    pick(Math.floor(best / own.scores.length), best % own.scores.length);
  };
  const names = (items) => items.map((x) => x.name);
  const term = menu("term", names(terms), drawTerm);
  const factor = menu("factor", [], drawScores);
  const column = menu("column", names(columns), drawScores);
  const controls = [labelled("Term", term), labelled("Factor", factor), labelled("By", column)];
  node.prepend(element("div", { className: "controls" }, ...controls.slice(terms.length < 2)));
  drawTerm();
}
