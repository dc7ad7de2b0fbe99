// A section for each metric: its figures for each group, and its charts.

const MOST_TILES = 24;

function tile(cell) {
  const { part, value, lower, upper } = cell;
  const numbers = { "data-value": value, "data-lower": lower, "data-upper": upper, "data-rate": cell.per_hour };
  return el(
    "div", { class: "tile", "data-key": `figure ${part}`, "data-part": part, ...numbers },
    soft(cell.meaning ? `${part}: ${cell.meaning}` : part),
    el("b", {}, cell.text),
    cell.rate && el("span", { class: "rate" }, cell.rate),
    soft(cell.bounds),
    soft(cell.covers),
  );
}

/** Return one group's figures. A *member* is a group's label, with one sketch of that group. */
function tiles({ label, sketch }, usualSpan) {
  const who = label && el(
    "div", { class: "who tile", style: `border-color: ${colourOf(label)}` },
    label, soft(plural(sketch.devices, "device")),
  );
  const isBrief = sketch.vital && !sketch.counts;
  const cells = sketch.totals.filter((cell) => !isBrief || !["count", "last"].includes(cell.part));
  const more = cells.length - MOST_TILES;
  return el(
    "div", { class: "group", "data-key": label, "data-label": label },
    el("div", { class: "tiles" }, who, cells.slice(0, MOST_TILES).map(tile)),
    more > 0 && el("p", { class: "soft" }, `The CSV has ${plural(more, "more figure")}.`),
    sketch.covers && sketch.covers !== usualSpan && el("p", { class: "soft covers" }, `This group's data is ${sketch.covers}.`),
  );
}

/** Return the charts over time. With several groups, each figure has a chart of its own. */
function chartsOverTime(key, members, view) {
  const [{ sketch }] = members;
  const timed = members.some((member) => member.timed); // times and periods cannot share an axis
  const lines = members.filter((member) => member.timed === timed).flatMap((member) => member.sketch.lines.map(([part, points], place) => ({
    part,
    points,
    name: member.label || part || sketch.name,
    colour: member.label || sketch.counts ? colourOf(member.label) : nthColour(place),
  })));
  const isEmpty = lines.every((line) => line.points.every((point) => point.value === null));
  if (isEmpty || (!timed && lines.every((line) => line.points.length < 2))) return [];
  const step = timed ? view.per : "period";
  const each = sketch.whole && timed ? `Each period, drawn in the ${step} that holds most of it` : `Each ${step}`;
  const draw = (id, caption, some) => chart(keyOf(key, id), caption, () => plotOverTime(some, sketch, view, timed));
  if (!sketch.counts && !members[0].label) return [draw(null, each, lines)];
  const parts = [...new Set(lines.map((line) => line.part))];
  return parts.map((part) => draw(part, part ? `${each}: ${part}` : each, lines.filter((line) => line.part === part)));
}

function chartOfValues(key, members) {
  const [{ sketch }] = members;
  const lines = members
    .filter((member) => member.sketch.distribution)
    .map(({ label, sketch: own }) => ({ name: label || own.name, colour: colourOf(label), ...own.distribution }));
  const caption = "The share of the values in each range";
  return lines.length > 0 && chart(keyOf(key, 0), caption, () => plotOfValues(lines, sketch));
}

function metricRows(members) {
  const heading = ["name", "group", "figure", "of", "span", "value", "lower", "upper", "unit", "an hour", "likely"];
  const rows = members.flatMap(({ label, sketch }) => {
    const row = (part, of, span, { value, lower, upper, per_hour: rate, likely = value }) => (
      [sketch.name, label, part, of, span, value, lower, upper, sketch.axis, rate, likely]
    );
    const bars = sketch.distribution?.bars ?? [];
    return [
      ...sketch.totals.map((cell) => row(cell.part, "window", cell.covers ?? sketch.covers, cell)),
      ...sketch.lines.flatMap(([part, points]) => points.map((point) => row(part, "step", point.when, point))),
      ...bars.map((bar) => row("values in a range", "distribution", sketch.covers, { ...bar, value: bar.count })),
    ];
  });
  return [heading, ...rows];
}

/** Return a device's figures beside those of its peers. */
function standingsTable(rows) {
  const heading = ["Figure", "This board", "Usual range (8 boards in 10)"];
  const draw = ([what, own, usual, peers]) => el(
    "tr", { "data-key": what }, el("td", {}, what), el("td", {}, own), el("td", {}, `${usual} `, soft(`among ${peers} boards`)),
  );
  return el(
    "table", { class: "standings" },
    el("thead", {}, el("tr", {}, heading.map((text) => el("th", { scope: "col" }, text)))),
    el("tbody", {}, rows.map(draw)),
  );
}

/** Return the span that most of the groups cover. */
function usualSpanOf(members) {
  const spans = members.map((member) => member.sketch.covers);
  const count = (span) => spans.filter((own) => own === span).length;
  return [...spans].sort((a, b) => count(b) - count(a))[0];
}

const notesOf = ([, members]) => [...new Set(members.flatMap((member) => member.sketch.notes))];
const noteLine = (note) => el("p", { class: "soft note" }, `Note: ${note}`);

/** Return one metric's section. It leaves out the `commonNotes`, which stand above all sections. */
function metricSection([key, members], view, standings, commonNotes) {
  const [{ sketch }] = members;
  const span = usualSpanOf(members);
  const isNarrow = members.every((member) => member.sketch.totals.length <= 2);
  const caption = members.length > 1 && sketch.distribution ? sketch.axis : sketch.unit;
  const notes = notesOf([key, members]).filter((note) => !commonNotes.includes(note));
  const figures = [...chartsOverTime(key, members, view), chartOfValues(key, members)].filter(Boolean);
  const charts = figures.length > 0 && el("div", { class: figures.length === 4 ? "charts four" : "charts" }, figures);
  const peers = standings.get(sketch.name) ?? [];
  return el(
    "section", { class: "sketch", "data-key": key, "data-name": sketch.name },
    el(
      "div", { class: "heading" },
      el("h3", {}, `${sketch.name} `, el("small", {}, caption)),
      csvButton(key, sketch.name, () => metricRows(members)),
    ),
    el("div", { class: isNarrow ? "groups narrow" : "groups" }, members.map((member) => tiles(member, span))),
    span && el("p", { class: "soft covers" }, `The data is ${span}.`),
    peers.length > 0 && standingsTable(peers),
    notes.map(noteLine),
    sketch.vital && charts ? folded(`charts of ${key}`, "Charts", charts) : charts,
  );
}

function nothingHeard(view) {
  const longer = DATA.windows.some(([name]) => name === "all") && view.asked.window !== "all";
  const advice = longer ? ["Choose a longer window, such as ", link({ window: "all", since: null, until: null }, "all time"), "."]
    : "Choose another filter, or write the page again with an earlier --since.";
  return el("section", { "data-key": "nothing" }, el("h2", {}, "Nothing was heard in this window"), el("p", {}, advice));
}

/** Return the members of each metric, by a key for the metric. */
function membersOf(view, sides) {
  const found = new Map();
  for (const { label, scope: key } of sides) {
    const { sketches, timed } = view.scopes[key];
    for (const sketch of sketches) {
      const metric = keyOf(sketch.name, sketch.form);
      found.set(metric, [...(found.get(metric) ?? []), { label, sketch, timed }]);
    }
  }
  return [...found];
}

/** Return the vitals and the other metrics of some groups. */
function metricParts(view, sides, standings = new Map()) {
  const metrics = membersOf(view, sides);
  if (!metrics.length) return [nothingHeard(view)];
  const isOnAll = (note) => metrics.length > 1 && metrics.every((metric) => notesOf(metric).includes(note));
  const commonNotes = notesOf(metrics[0]).filter(isOnAll);
  const draw = (some) => some.map((metric) => metricSection(metric, view, standings, commonNotes));
  const isVital = ([, [{ sketch }]]) => sketch.vital || (sketch.name === "errors" && sketch.whole);
  const vitals = metrics.filter(isVital);
  const others = metrics.filter((metric) => !isVital(metric));
  const bounds = el(
    "p", { class: "soft" },
    "Under each figure are its bounds. “Certain” means that the true value surely lies between them, ",
    `and “${view.level}” that it does so with that chance. `,
    CAN_DRAG && "Drag across a chart to choose that span of time.",
  );
  const preface = [bounds, commonNotes.map((note) => noteLine(`${note} (for every metric)`))];
  const part = (title, ...children) => el("div", { class: "part", "data-key": title }, el("h2", {}, title), children);
  return [
    vitals.length > 0 && part("Vitals", preface, el("div", { class: "vitals" }, draw(vitals))),
    others.length > 0 && part("Metrics", !vitals.length && preface, draw(others)),
  ];
}
