// Builds and updates the page. Every string becomes a text node, so none is ever read as markup.

/** @typedef {Node | string | number | null | undefined | false} Leaf */
/** @typedef {Leaf | Leaf[] | (Leaf | Leaf[])[]} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | (() => unknown)>} Attributes */

/** Control characters but tab and line ends, and those that reorder the text around them. */
const STEERING = /[\0-\x08\v\f\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

/**
 * An HTML element. `onclick` takes a function, and `data-key` tells `patch` which row is which.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * @template {HTMLElement | SVGElement} Made
 * @param {Made} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.onclick = () => void value();
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, String(value));
  }
  element.append(...nodes(children));
  return element;
}

/** @param {Child[]} children @returns {Node[]} */
function nodes(children) {
  return children.flat(2).flatMap((child) => {
    if (child == null || child === false || child === "") return [];
    return child instanceof Node ? child : new Text(String(child).replace(STEERING, "\ufffd"));
  });
}

/** An element of index.html. @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Makes `parent` hold `children`, touching only what differs. Nodes that stay keep their focus,
 * their selection and their place as the browser's scroll anchor.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function patch(parent, ...children) {
  const old = identify([...parent.childNodes]);
  const wanted = identify(nodes(children));
  // Removing first means that no node which stays has to be moved, which would blur it.
  for (const [identity, node] of old) if (!wanted.has(identity)) parent.removeChild(node);
  /** @type {Node | null} */
  let place = parent.firstChild;
  for (const [identity, fresh] of wanted) {
    const node = old.get(identity) ?? fresh;
    if (node !== fresh) update(node, fresh);
    if (node === place) place = node.nextSibling;
    else parent.insertBefore(node, place);
  }
}

/** Names each sibling by its kind, its key or else its class, and its turn. @param {Node[]} siblings */
function identify(siblings) {
  /** @type {Map<string, Node>} */
  const named = new Map();
  for (const node of siblings) {
    const key = node instanceof Element ? (node.getAttribute("data-key") ?? node.classList[0]) : "";
    let turn = 0;
    while (named.has(`${node.nodeName} ${key} ${turn}`)) turn += 1;
    named.set(`${node.nodeName} ${key} ${turn}`, node);
  }
  return named;
}

/** @param {Node} node @param {Node} fresh */
function update(node, fresh) {
  if (!(node instanceof Element && fresh instanceof Element)) {
    if (node.nodeValue !== fresh.nodeValue) node.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of node.getAttributeNames()) if (!fresh.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  if (node instanceof HTMLElement && fresh instanceof HTMLElement) node.onclick = fresh.onclick;
  patch(node, [...fresh.childNodes]);
}
