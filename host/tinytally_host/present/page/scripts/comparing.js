// Two groups side by side, as `tinytally compare` gives them.

function comparisonTable(view, a, b, { rows, notes }) {
  const sizes = ["devices_a", "devices_b"].map((side) => plural(Math.max(0, ...rows.map((row) => row[side])), "device"));
  const heading = ["Figure", `${a} (${sizes[0]})`, `${b} (${sizes[1]})`, "Change", `${view.level} interval`, "Verdict"];
  const draw = (row) => el("tr", { class: row.changed ? "changed" : null }, row.words.map((text) => el("td", {}, text)));
  const meaning = "Each figure is that of the usual device. A change is beyond chance if its interval leaves out 0.";
  return [
    rows.length > 0 && table("Comparison", heading, rows.map(draw), "changes"),
    el("p", { class: "soft" }, rows.length ? meaning : "These two cannot be compared. Choose others, or a longer window."),
    notes.map((note) => el("p", { class: "soft" }, `Note: ${note}`)),
  ];
}

function comparisonRows(a, b, { rows }) {
  const row = (own) => [own.words[0], own.a, own.b, own.value, own.lower, own.upper, own.words[5]];
  return [["figure", a, b, "change", "lower", "upper", "verdict"], ...rows.map(row)];
}

/** Return the other group to compare with `a`: that in the address, or else its neighbour. */
function rivalOf(view, a) {
  const rivals = filterOf(view).rivals.find((groups) => groups.includes(a)) ?? [];
  const b = addressParts().get("b");
  return b !== a && rivals.includes(b) ? b : rivals[rivals.indexOf(a) + 1] ?? rivals.at(-2);
}

function compareSection(view) {
  const { rivals, comparisons } = filterOf(view);
  const a = addressParts().get("a") ?? "";
  const b = addressParts().get("b") ?? "";
  if (!rivals.length && !a) return false;
  const options = (groups) => groups.map((group) => [group, group]);
  const others = (rivals.find((groups) => groups.includes(a)) ?? []).filter((group) => group !== a);
  const found = lookUp(comparisons, keyOf(a, b));
  const lacking = LIVE ? "Choose the second group." : "This file does not have that comparison. Clear the filters, or choose others.";
  const menus = el(
    "div", { class: "choices" },
    menu("From", "a", [["", "Choose a group"], ...options(rivals.flat())], a),
    a && menu("To", "b", options(others), b),
  );
  const button = found?.rows.length > 0 && csvButton("compare", "comparison", () => comparisonRows(a, b, found));
  const fold = folded(
    "compare", "Compare two groups",
    el("div", { class: "heading" }, menus, button),
    found ? comparisonTable(view, a, b, found) : a && soft(lacking),
  );
  fold.open = Boolean(a);
  return el("section", { id: "compare", "data-key": "comparing" }, fold);
}
