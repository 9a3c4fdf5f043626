// Search, sort and page each table. Cells are set as text, never as markup.
for (const box of document.querySelectorAll(".data")) {
  const source = box.querySelector("script");
  if (!source) continue;
  const rows = JSON.parse(source.textContent);
  const size = Number(box.dataset.rows);
  const heads = [...box.querySelectorAll("th")];
  const search = box.querySelector("input");
  const [back, forward] = box.querySelectorAll(".controls button");
  const collator = new Intl.Collator("en", { numeric: true });
  let shown = rows;
  let first = 0;

  const text = (cell) => {
    if (cell === null) return "";
    const tiny = typeof cell === "number" && cell !== 0 && Math.abs(cell) < 1e-4;
    return tiny ? cell.toExponential() : String(cell);
  };
  const number = (cell) => (typeof cell === "string" ? Number(cell.replace("inf", "Infinity")) : cell);

  const draw = () => {
    const lines = shown.slice(first, first + size).map((row) => {
      const line = document.createElement("tr");
      row.forEach((cell, i) => Object.assign(line.insertCell(), { textContent: text(cell), className: heads[i].className }));
      return line;
    });
    box.querySelector("tbody").replaceChildren(...lines);
    if (!search) return;
    const [from, to, all] = [first + 1, first + lines.length, shown.length].map((n) => n.toLocaleString("en"));
    box.querySelector("output").textContent = lines.length ? `${from}–${to} of ${all}` : "No row matches";
    back.disabled = first === 0;
    forward.disabled = first + size >= shown.length;
  };

  const filter = () => {
    const wanted = search ? search.value.trim().toLowerCase() : "";
    const holds = (cell) => typeof cell === "string" && cell.toLowerCase().includes(wanted);
    shown = wanted ? rows.filter((row) => row.some(holds)) : rows;
    first = 0;
    draw();
  };

  heads.forEach((head, i) =>
    head.addEventListener("click", () => {
      const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const compare = head.className === "number" ? (a, b) => number(a) - number(b) || 0 : collator.compare;
      // Empty cells go last in either direction.
      rows.sort((a, b) => (a[i] === null || b[i] === null ? (a[i] === null) - (b[i] === null) : sign * compare(a[i], b[i])));
      filter();
    }),
  );
  if (search) {
    search.addEventListener("input", filter);
    back.addEventListener("click", () => { first -= size; draw(); });
    forward.addEventListener("click", () => { first += size; draw(); });
  }
  draw();
}
