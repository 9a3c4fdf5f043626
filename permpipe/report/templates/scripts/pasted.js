// The rows that a pasted list of ids or symbols names.

// A line is tried whole, and then in ever smaller pieces, since an id may hold any of these.
const SEPARATORS = [/[\r\n]/, /\t/, /[,;]/, /\s/];

function add(map, key, value) {
  if (!map.has(key)) map.set(key, []);
  map.get(key).push(value);
}

export class Names {
  constructor({ ids, symbols }) {
    this.rows = new Map();
    ids.forEach((id, row) => {
      add(this.rows, id.trim(), row);
    });
    const taken = new Set(this.rows.keys()); // an id comes before a symbol that is spelt like it
    symbols?.forEach((symbol, row) => {
      for (const name of new Set([symbol, ...symbol.split("///")].map((x) => x.trim())))
        if (name && !taken.has(name)) add(this.rows, name, row);
    });
    this.spellings = new Map();
    for (const name of this.rows.keys()) add(this.spellings, name.toLowerCase(), name);
  }

  // The spellings that a name may stand for. Quotes come with a list from R, Python or a CSV file.
  candidates(typed) {
    for (const name of [typed, typed.replace(/^["']|["']$/g, "")]) {
      const found = this.rows.has(name) ? [name] : this.spellings.get(name.toLowerCase());
      if (found) return found;
    }
    return [];
  }

  find(text) {
    const [known, unknown, ambiguous] = [new Set(), new Set(), new Set()];
    const read = (piece, depth) => {
      const found = this.candidates(piece);
      if (found.length === 1) known.add(found[0]);
      else if (found.length) ambiguous.add(`${piece} (${found.join(" or ")})`);
      else if (depth === SEPARATORS.length) unknown.add(piece);
      else for (const x of piece.split(SEPARATORS[depth])) if (x.trim()) read(x.trim(), depth + 1);
    };
    read(text.trim(), 0);
    const rows = new Set([...known].flatMap((name) => this.rows.get(name)));
    return { rows, known: known.size, unknown: [...unknown], ambiguous: [...ambiguous] };
  }
}
