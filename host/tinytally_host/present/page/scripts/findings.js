// The top of the page: is anything wrong, on which board, and since when.

const FIRST_FINDINGS = 10;
const MOST_FINDINGS = 300;
const FINDING_TITLES = {
  silent: "Silent",
  restarting: "Restarting",
  losing: "Losing data",
  rule: "Past a limit",
  odd: "Odd",
  changed: "Changed",
};

/** A sentence about a board begins with its name, which becomes the link to its page. */
function findingRow(finding, titles, isLinked) {
  const title = titles.get(finding.device);
  const sentence = title && isLinked
    ? [link({ device: finding.device }, title), finding.text.slice(title.length)]
    : finding.text;
  const key = keyOf(finding.finding, finding.device, finding.name, finding.rule);
  return el(
    "li", { class: "finding", "data-key": key, "data-finding": finding.finding },
    el("b", {}, FINDING_TITLES[finding.finding]),
    el("span", { class: "sentence" }, sentence),
    soft(finding.when),
  );
}

/** Return the section of some findings. `subject` is whom they are about, such as "12 boards". */
function findingsSection(view, findings, subject) {
  const attributes = { id: "findings", "data-key": "findings" };
  if (!findings.length) {
    const peers = view.has_peers ? "None is far from its peers." : "There are too few boards to tell an odd one.";
    const checked = `None is silent, restarting, losing data or past a limit. ${peers}`;
    const heading = el("h2", {}, `Nothing needs a look in ${subject}`);
    return el("section", { ...attributes, class: "calm" }, heading, view.asked.device === null && soft(checked));
  }
  const titles = new Map(view.devices.map((device) => [device.name, device.title]));
  const list = (some) => el("ul", {}, some.map((own) => findingRow(own, titles, view.asked.device === null)));
  const rest = findings.slice(FIRST_FINDINGS);
  const fields = ["finding", "device", "name", "since", "text"];
  const rows = () => [fields, ...findings.map((finding) => fields.map((field) => finding[field]))];
  const needs = `${plural(findings.length, "thing")} ${findings.length === 1 ? "needs" : "need"}`;
  return el(
    "section", { ...attributes, class: "alarm" },
    el("div", { class: "heading" }, el("h2", {}, `${needs} a look in ${subject}`), csvButton("findings", "findings", rows)),
    list(findings.slice(0, FIRST_FINDINGS)),
    rest.length > 0 && folded(
      "more findings", `and ${rest.length.toLocaleString("en")} more`,
      list(rest.slice(0, MOST_FINDINGS)),
      rest.length > MOST_FINDINGS && soft("The CSV has all the others."),
    ),
  );
}

/** Return the findings under the filter. There is no all-clear for boards that were not judged. */
function fleetFindings(view) {
  const { findings, judged, devices, heard } = filterOf(view);
  const tags = view.asked.tags.map(tagText).join(" and ");
  const notice = (heading, ...advice) => el(
    "section", { id: "findings", "data-key": "findings" }, el("h2", {}, heading), el("p", {}, advice),
  );
  if (!devices.length && tags) {
    return notice(`No board has ${tags}`, "Choose from the menus above, or ", link({ tag: null }, "show all boards"), ".");
  }
  if (!judged && tags) {
    return notice(`No board has ${tags} now`, "Some had it earlier in this window, and those figures are below.");
  }
  if (!heard && !findings.length) return false;
  return findingsSection(view, findings, plural(judged, "board") + (tags ? ` with ${tags}` : ""));
}

function notesSection(notes) {
  const list = el("ul", {}, notes.map((note) => el("li", {}, note)));
  return notes.length > 0 && el(
    "section", { id: "notes", "data-key": "notes" },
    folded("notes", `${plural(notes.length, "note")} on the data`, list),
  );
}
