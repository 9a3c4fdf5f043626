// The colours of `figures/style.py`, which the page holds. Shapes tell groups apart without them.

const palette = JSON.parse(document.getElementById("palette").textContent);
export const COLOURS = palette.colours;
export const GREY = palette.grey;
export const PALE = "#b9bec6";
export const INK = "#1d2330";
const SHAPES = ["circle", "square", "triangle", "diamond", "cross"];

export function styleOf(group) {
  return { colour: COLOURS[group % COLOURS.length], shape: SHAPES[group % SHAPES.length] };
}
