// The reader's choices. They are all in the address, so that a view can be shared.

const DATA = JSON.parse(byId("data").textContent);
const LIVE = !DATA.views;
const CHOSEN_SPAN = "span";

const addressParts = () => new URLSearchParams((LIVE ? location.search : location.hash).slice(1));
const keyOf = (...parts) => JSON.stringify(parts);
const lookUp = (object, key) => (Object.hasOwn(object, key) ? object[key] : undefined);
const tagText = (tag) => tag.join("=");

/** Return the present address with some parts changed. Each has a value, a list of them, or null. */
function addressWith(changes) {
  const parts = addressParts();
  for (const [name, values] of Object.entries(changes)) {
    parts.delete(name);
    for (const value of [values].flat()) {
      if (value) parts.append(name, value);
    }
  }
  return (LIVE ? "?" : "#") + parts;
}

const link = (changes, text) => el("a", { href: addressWith(changes), "data-go": "" }, text);

/** Return the key of a saved view's filter that has just these tags, in any order. */
function savedFilter(view, texts) {
  const wanted = keyOf(...[...new Set(texts)].sort());
  return Object.keys(view.filters).find((key) => keyOf(...JSON.parse(key).map(tagText).sort()) === wanted);
}

/** Return the saved view for the address. It says what was asked, as a live view does. */
function savedView() {
  const parts = addressParts();
  const problems = [];
  const lacks = (what, option) => problems.push(
    `This file has no ${what}. Choose from the menus, or write one that has with: tinytally report ${option}`,
  );
  let name = parts.get("window") || DATA.first;
  if (!lookUp(DATA.views, name) || parts.has("since") || parts.has("until")) {
    lacks("such window", "--since");
    name = DATA.first;
  }
  const view = DATA.views[name];
  const device = parts.get("device") || null;
  const key = savedFilter(view, device ? [] : parts.getAll("tag").filter(Boolean));
  if (!key) lacks("such filter in this window, so it shows all boards", "--tag");
  const { sides } = view.filters[key ?? keyOf()];
  const asked = (!device && parts.get("by")) || "";
  const by = [asked, `tag:${asked}`].find((own) => lookUp(sides, own));
  if (by === undefined && asked !== "fleet") lacks("such grouping here, so all are together", "--tag");
  return { ...view, asked: { window: name, tags: JSON.parse(key ?? keyOf()), by: by ?? "", device, problems } };
}

/** Return what a view has for the filter that was asked for. */
const filterOf = (view) => view.filters[keyOf(...view.asked.tags)];
