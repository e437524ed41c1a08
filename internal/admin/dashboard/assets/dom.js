// Making and updating elements. A string becomes a text node, never markup.

/**
 * @typedef {Node | string | false | null | undefined} Child what is false or empty is left out
 * @typedef {Record<string, string | number>} Attributes
 */

/** @param {Child[]} children */
const present = (children) => /** @type {(Node | string)[]} */ (children.filter(Boolean));

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Child[]} children */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...present(children));
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag @param {string | Attributes} attributes a string is the class @param {Child[]} children
 */
export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), typeof attributes === 'string' ? {class: attributes} : attributes, children);

/** @template {keyof SVGElementTagNameMap} T @param {T} tag @param {Attributes} attributes @param {Child[]} children */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

/** @template {Element} E @param {string} selector @param {new () => E} type @returns {E} */
export function find(selector, type) {
  const element = document.querySelector(selector);
  if (!(element instanceof type)) throw new Error(`the page has no ${type.name} at ${selector}`);
  return element;
}

/**
 * show gives the parent these children, touching only what differs: a selection
 * outlives a poll, and a screen reader is not told the same thing twice.
 * @param {Element} parent @param {Child[]} children
 */
export function show(parent, ...children) {
  const wanted = present(children).map((child) => (typeof child === 'string' ? new Text(child) : child));
  wanted.forEach((next, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(next);
    else if (old instanceof Element && next instanceof Element && old.cloneNode().isEqualNode(next.cloneNode())) show(old, ...next.childNodes);
    else if (!old.isEqualNode(next)) old.replaceWith(next);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}
