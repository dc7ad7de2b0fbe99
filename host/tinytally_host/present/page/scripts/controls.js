// The menus at the top, and what a choice in any menu does to the address.

const groupingText = (by) => (by === "device" ? "By device" : `By ${by.slice("tag:".length)}`);
const tagsBut = (view, name) => view.asked.tags.filter(([own]) => own !== name).map(tagText);

function windowControls(view) {
  const windows = LIVE ? [...DATA.windows, [CHOSEN_SPAN, "Another span"]] : DATA.windows;
  const end = (title, name, time) => el(
    "label", { "data-key": name }, title, el("input", { type: "datetime-local", id: name, required: "", value: time.replace(" ", "T") }),
  );
  const isChosen = view.asked.window === CHOSEN_SPAN;
  return [
    menu("Window", "window", windows, view.asked.window),
    isChosen && [end("From", "since", view.axis[0]), end("To", "until", view.axis[1]), el("button", { class: "show" }, "Show")],
  ];
}

/** A saved page offers only the filters that it has. */
function filterMenus(view) {
  const menus = new Map([...view.asked.tags.map(([name]) => [name, []]), ...filterOf(view).menus]);
  return [...menus].sort(([a], [b]) => a.localeCompare(b)).map(([name, values]) => {
    const isThere = ([value]) => LIVE || savedFilter(view, [...tagsBut(view, name), tagText([name, value])]);
    const options = values.filter(isThere).map(([value, text]) => [tagText([name, value]), text]);
    const chosen = view.asked.tags.filter(([own]) => own === name).map(tagText).join(" or ");
    return (options.length > 0 || chosen) && menu(name, `tag:${name}`, [["", "Any"], ...options], chosen);
  });
}

function controls(view) {
  if (view.asked.device !== null) return windowControls(view);
  const { by } = view.asked;
  const groupings = [...new Set([...filterOf(view).groupings, by])].filter(Boolean);
  const options = [["", "All together"], ...groupings.map((own) => [own, groupingText(own)])];
  return [windowControls(view), groupings.length > 0 && menu("Grouping", "by", options, by), filterMenus(view)];
}

/** Return the changes to the address for a new filter. What would then make no sense goes. */
function withFilter(view, name, value) {
  const tag = [...tagsBut(view, name), value].filter(Boolean);
  const changes = { tag, a: null, b: null, by: view.asked.by };
  const isKept = LIVE ? view.asked.by !== "device" || value : lookUp(view.filters[savedFilter(view, tag)].sides, view.asked.by);
  if (!isKept || (value && view.asked.by === `tag:${name}`)) changes.by = null;
  return changes;
}

/** Return the changes to the address that a control's new value asks for. */
function changesFor(view, { name, value }) {
  if (name === "window" && value === CHOSEN_SPAN) {
    return { window: null, since: view.axis[0], until: view.axis[1] };
  }
  if (name === "window") return { window: value, since: null, until: null };
  if (name === "a") return { a: value, b: value && rivalOf(view, value) };
  if (name.startsWith("tag:")) return withFilter(view, name.slice("tag:".length), value);
  return { [name]: value };
}
