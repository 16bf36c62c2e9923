// Whatever comes from a robot enters the page through these, as text and never as markup.

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.filter(Boolean).map((c) => (c instanceof Node ? c : printable(c))));
  return element;
}

const printable = (text) =>
  text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (each) => {
    const code = each.charCodeAt(0).toString(16);
    return code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, "0")}`;
  });

const shown = new WeakMap();

/** Rebuild an element only if what it shows has changed, so that focus and selection last. */
export function refresh(element, sources, build) {
  const was = shown.get(element);
  if (was?.length === sources.length && was.every((each, n) => each === sources[n])) return false;
  shown.set(element, sources);
  element.replaceChildren(...build().filter(Boolean));
  return true;
}
