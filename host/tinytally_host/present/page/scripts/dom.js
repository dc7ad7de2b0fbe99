// Make elements, and bring the page into line with them while touching as little as possible.
// Names come from boards, so they are only ever set as text.

const byId = (id) => document.getElementById(id);
const plural = (count, thing) => `${count.toLocaleString("en")} ${thing}${count === 1 ? "" : "s"}`;

/** Return an element. Attributes and children that are false, null or undefined are left out. */
function el(tag, attributes, ...children) {
  const isGiven = (value) => value !== false && value !== null && value !== undefined;
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (isGiven(value)) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => isGiven(child) && child !== ""));
  return node;
}

const soft = (text) => Boolean(text) && el("span", { class: "soft" }, text);

/** Return a part that the reader can open. Its key keeps it open through updates. */
function folded(key, summary, ...children) {
  return el("details", { "data-key": key }, el("summary", {}, summary), children);
}

/** Return a table that scrolls by itself, also from the keyboard. */
function table(title, heading, rows, className = null) {
  const head = el("thead", {}, el("tr", {}, heading.map((text) => el("th", { scope: "col" }, text))));
  const frame = { class: "scroll", tabindex: 0, role: "group", "aria-label": title };
  return el("div", frame, el("table", { class: className }, head, el("tbody", {}, rows)));
}

/** Return a menu. Its options are pairs of a value and its text. */
function menu(title, name, options, chosen) {
  const isOffered = options.some(([value]) => value === chosen);
  const items = (isOffered ? options : [...options, [chosen, chosen]]).map(
    ([value, text]) => el("option", { value, selected: value === chosen && "" }, text),
  );
  return el("label", { "data-key": name }, title, el("select", { name }, items));
}

const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

/** Whether a fold is open is the reader's to say. */
function patchAttributes(old, fresh) {
  for (const { name } of [...old.attributes]) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value && name !== "open") old.setAttribute(name, value);
  }
}

function patchNode(old, fresh, keepFocused) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  const isControl = old.matches("select, input");
  const mayBeInUse = old.matches("input") || (isControl && old === document.activeElement);
  if (old.matches(".plot") || (keepFocused && mayBeInUse)) return;
  const value = fresh.value;
  // What the reader types stays, until the page has a new value of its own for that field.
  const isStale = old.matches("input") ? old.defaultValue !== value : old.value !== value;
  patchAttributes(old, fresh);
  patch(old, [...fresh.childNodes], keepFocused);
  if (isControl && isStale) old.value = value;
}

/**
 * Give `parent` these children. A node that is there already stays, with its focus and its scroll.
 * With `keepFocused`, no field is touched, nor the menu that has the focus: it may be open.
 */
function patch(parent, children, keepFocused) {
  const unused = new Map();
  for (const node of parent.childNodes) {
    if (!unused.has(identity(node))) unused.set(identity(node), []);
    unused.get(identity(node)).push(node);
  }
  const wanted = children.map((fresh) => {
    const old = unused.get(identity(fresh))?.shift();
    if (old) patchNode(old, fresh, keepFocused);
    return old ?? fresh;
  });
  for (const node of [...unused.values()].flat()) node.remove();
  // To move a node takes the focus from it, so the others move around the one that has it.
  let place = parent.firstChild;
  for (const node of wanted) {
    if (node === place || (node.parentNode === parent && node.contains(document.activeElement))) {
      place = node.nextSibling;
    } else {
      parent.insertBefore(node, place);
    }
  }
}
