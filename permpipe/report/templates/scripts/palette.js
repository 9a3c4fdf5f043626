// Okabe and Ito's colours, as in `figures/style.py`. Shapes tell groups apart without them.

export const COLOURS = [
  "#0072B2",
  "#D55E00",
  "#009E73",
  "#CC79A7",
  "#E69F00",
  "#56B4E9",
  "#000000",
  "#999933",
];
export const GREY = "#8a8f98";
export const PALE = "#b9bec6";
export const INK = "#1d2330";
const SHAPES = ["circle", "square", "triangle", "diamond", "cross"];

export function styleOf(group) {
  return { colour: COLOURS[group % COLOURS.length], shape: SHAPES[group % SHAPES.length] };
}
