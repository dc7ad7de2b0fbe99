// The table of devices, and the page of one.

const MOST_ROWS = 200;
const MOST_COLUMNS = 12;
const DEVICES = "devices";

/** Return each device under the filter, with its findings and its figures by their column. */
function deviceRecords(view) {
  const { devices, listed, findings } = filterOf(view);
  const names = new Set(devices);
  const kinds = new Map();
  for (const { device, finding } of findings) {
    kinds.set(device, new Set([...(kinds.get(device) ?? []), FINDING_TITLES[finding]]));
  }
  return view.devices.filter((device) => names.has(device.name)).map((device) => {
    const sketches = view.scopes[lookUp(listed, device.name)]?.sketches ?? [];
    const inOrder = [...sketches].sort((a, b) => a.vital - b.vital);
    const cells = inOrder.flatMap((sketch) => sketch.totals.map((cell) => [`${sketch.name} ${cell.part}`.trim(), cell]));
    return { ...device, findings: [...(kinds.get(device.name) ?? [])].join(", "), cells: new Map(cells) };
  });
}

const columnsOf = (records) => [...new Set(records.flatMap((record) => [...record.cells.keys()]))];

function deviceRows(records) {
  const columns = columnsOf(records);
  const fields = ["likely", "lower", "upper"];
  const heading = columns.flatMap((column) => [column, `${column} lower`, `${column} upper`]);
  const row = ({ title, tags, heard, findings, cells }) => [
    title, tags, heard, findings, ...columns.flatMap((column) => fields.map((field) => cells.get(column)?.[field])),
  ];
  return [["device", "tags", "last heard", "findings", ...heading], ...records.map(row)];
}

function deviceTable(view, search) {
  const records = deviceRecords(view);
  const found = records.filter((own) => `${own.title} ${own.tags} ${own.findings}`.toLowerCase().includes(search.toLowerCase()));
  const shown = found.slice(0, MOST_ROWS);
  const columns = columnsOf(shown).slice(0, MOST_COLUMNS);
  const draw = ({ name, title, tags, heard, findings, cells }) => el(
    "tr", { "data-key": name },
    el("td", {}, link({ device: name }, title)),
    el("td", {}, tags),
    el("td", {}, heard),
    el("td", { class: "bad" }, findings),
    columns.map((column) => el("td", { title: cells.get(column)?.bounds }, cells.get(column)?.text)),
  );
  const input = el("input", { id: "find", type: "search", placeholder: "Find a device", "aria-label": "Find a device" });
  return [
    el("div", { class: "heading" }, input, csvButton(DEVICES, DEVICES, () => deviceRows(records))),
    table("Devices", ["Device", "Tags", "Last heard", "Findings", ...columns], shown.map(draw)),
    !found.length && soft("No device matches. Try a part of a name or of a tag."),
    found.length > shown.length && soft(`These are the first ${MOST_ROWS}. Search for the others, or take the CSV.`),
  ];
}

/** Return the section of devices. It has their table only while it `isOpen`. */
function devicesSection(view, isOpen, search) {
  const { devices, heard } = filterOf(view);
  const summary = `${plural(devices.length, "device")}, ${heard.toLocaleString("en")} heard in this window`;
  return devices.length > 0 && el(
    "section", { id: DEVICES, "data-key": "the devices" },
    folded(DEVICES, summary, isOpen && deviceTable(view, search)),
  );
}

function devicePage(view) {
  const name = view.asked.device;
  const page = lookUp(view.pages, name);
  if (!page && view.asked.is_known) return [nothingHeard(view)];
  if (!page) {
    const advice = el("p", {}, "Find its name in the table on ", link({ device: null }, "the fleet's page"), ".");
    return [el("section", { "data-key": "unknown" }, el("h2", {}, `There is no such device: ${name}`), advice)];
  }
  const device = view.devices.find((own) => own.name === name);
  const fact = (title, text, more) => el("div", { class: "tile" }, soft(title), el("b", {}, text), soft(more));
  const about = el(
    "section", { id: "about", "data-key": "about" },
    el(
      "div", { class: "tiles" },
      fact("Last heard", device.heard || "at an unknown time", device.ago),
      fact("Tags", device.tags || "none"),
      fact("Boots", page.restarts),
    ),
  );
  const findings = filterOf(view).findings.filter((finding) => finding.device === name);
  const { sketches, charted } = view.scopes[page.scope];
  const hint = "A file of so many devices has no charts for each. For those, run: tinytally report --device";
  return [
    (findings.length > 0 || sketches.length > 0) && findingsSection(view, findings, device.title),
    about,
    metricParts(view, [{ label: "", scope: page.scope }], new Map(page.standings)),
    !charted && el("section", { "data-key": "hint" }, soft(hint)),
  ];
}
