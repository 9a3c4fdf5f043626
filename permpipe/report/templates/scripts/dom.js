// Elements are made here, and text enters them only as text.

export function element(tag, properties = {}, ...children) {
  const { attributes = {}, ...rest } = properties;
  const made = Object.assign(document.createElement(tag), rest);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export function button(text, onclick, properties = {}) {
  return element("button", { type: "button", onclick, ...properties }, text);
}

export function labelled(text, control) {
  return element("label", {}, element("span", {}, text), control);
}

// Its value is the place of the chosen option.
export function menu(name, options, onchange, chosen = 0) {
  const items = options.map((text, i) => new Option(text, i, false, i === chosen));
  return element("select", { name, onchange }, ...items);
}

export function download(name, blob) {
  const safe = name.replace(/[^\p{L}\p{N}._-]+/gu, "_").replace(/^[._]+/, "");
  const link = element("a", { href: URL.createObjectURL(blob), download: safe });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// The start of a saved file's name: the dataset, and the analysis that holds `node`.
export function stem(node) {
  return [document.title, node.closest("section").dataset.name].join("-");
}
