// Builds and updates the page. Strings only ever become text nodes.

const svgTags = new Set(["svg", "path", "rect", "title"]);

export const byId = (id) => document.getElementById(id);

let lastId = 0;
export const newId = () => `id${++lastId}`;

// h makes an element from "tag.class.class". An attribute or a child that is
// false, null or undefined is left out.
export function h(spec, attributes = {}, ...children) {
  const [tag, ...classes] = spec.split(".");
  const element = svgTags.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (present(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter(present));
  return element;
}

const present = (value) => value !== false && value !== null && value !== undefined && value !== "";

// bdi shows text that a stranger may have chosen, so that it cannot reorder the words around it.
export const bdi = (text) => h("bdi", {}, text);

export const badge = (text, tone = "") => h(`span.badge.${tone}`, {}, text);

export const bullets = (lines) => h("ul.bullets", {}, lines.map((line) => h("li", {}, line)));

// render makes a container show these children. It changes the elements that
// are there, matched by data-key or else by place, so focus and selection stay.
export function render(container, ...children) {
  const focused = container.contains(document.activeElement) && document.activeElement;
  patchChildren(container, h("div", {}, children));
  if (focused && focused !== document.activeElement) {
    (focused.isConnected ? focused : headingOf(container)).focus({ preventScroll: true });
  }
}

const headingOf = (element) => element.closest("section")?.querySelector("h2") ?? byId("title");

const keyOf = (node, place) => `${node.nodeName} ${node.dataset?.key ?? place}`;

function patchChildren(parent, model) {
  const old = new Map([...parent.childNodes].map((node, i) => [keyOf(node, i), node]));
  const wanted = [...model.childNodes].map((node, i) => {
    const key = keyOf(node, i);
    const kept = old.get(key);
    old.delete(key);
    return kept ? patch(kept, node) : node;
  });
  old.forEach((node) => node.remove());
  wanted.forEach((node, i) => {
    if (parent.childNodes[i] !== node) parent.insertBefore(node, parent.childNodes[i] ?? null);
  });
}

function patch(node, model) {
  if (node.nodeType === Node.TEXT_NODE) {
    if (node.data !== model.data) node.data = model.data;
    return node;
  }
  for (const name of node.getAttributeNames()) {
    if (!model.hasAttribute(name) && name !== "open") node.removeAttribute(name); // what the owner unfolds stays so
  }
  for (const { name, value } of model.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  node.onclick = model.onclick;
  patchChildren(node, model);
  return node;
}

// table has a row for each {key, cells}. On a phone each cell is shown under its column's name.
export function table(columns, rows) {
  const cell = (content, i) => h("td", { "data-column": columns[i] }, content);
  return h("table", {},
    h("thead", {}, h("tr", {}, columns.map((name) => h("th", { scope: "col" }, name === "Actions" ? h("span.unseen", {}, name) : name)))),
    h("tbody", {}, rows.map(({ key, cells }) => h("tr", { "data-key": key }, cells.map(cell)))));
}

// lines is a cell's main text, with lesser lines below it.
export const lines = (main, ...lesser) => [h("div", {}, main), lesser.filter(present).map((line) => h("div.hint", {}, line))];

export const nothing = (text) => h("p.nothing", {}, text);
