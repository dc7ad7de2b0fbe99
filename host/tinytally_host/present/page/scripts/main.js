// Load the view for the address, draw it, and answer the reader's hand.

const LEAST_PAUSE_MS = 2000;
const LONGEST_WAIT_MS = 300000;
let shown = null; // the view
let latestLoad = 0; // the number of the load that counts
let timer;

const folds = () => [...document.querySelectorAll("details")];
const isListOpen = () => folds().some((fold) => fold.open && fold.dataset.key === DEVICES);

function content(view, isOpen, search) {
  if (view.empty) return [];
  const only = DATA.only && el("section", { "data-key": "only" }, `This page has, and has checked, only: ${DATA.only}`);
  if (view.asked.device !== null) return [only, devicePage(view), notesSection(view.notes)];
  const { sides, devices } = filterOf(view);
  const { by } = view.asked;
  const name = by.slice("tag:".length);
  const every = (lookUp(view.tags, name) ?? []).map((value) => `${name} ${value}`);
  assignColours([...every, ...sides[by].map((side) => side.label)]);
  return [
    only,
    fleetFindings(view),
    notesSection(view.notes),
    devicesSection(view, isOpen, search),
    compareSection(view),
    (devices.length > 0 || !view.asked.tags.length) && metricParts(view, sides[by]),
  ];
}

function chooseSpan(ends) {
  const [since, until] = ends.map((time) => time.slice(0, 16)).sort();
  for (const node of document.querySelectorAll(".plot")) node.drawing &&= "stale";
  go(addressWith({ window: null, since, until }));
}

/** Bring the page into line with the view. A `quiet` update leaves alone what the reader is using. */
function draw(quiet, isOpen = isListOpen(), search = byId("find")?.value ?? "") {
  const nodes = (...parts) => [...el("div", {}, parts).childNodes];
  const { device } = shown.asked;
  const title = shown.devices.find((own) => own.name === device)?.title ?? device;
  document.title = device === null ? "tinytally" : `${title} - tinytally`;
  patch(byId("title"), nodes(device === null ? "Fleet" : [link({ device: null }, "Fleet"), ` / ${title}`]));
  byId("empty").hidden = !shown.empty;
  patch(byId("controls"), nodes(!shown.empty && controls(shown)), quiet);
  patch(byId("content"), nodes(content(shown, isOpen, search)), quiet);
  drawPlots(chooseSpan, quiet);
}

async function fetchJson(path) {
  const address = new URL(path, location.origin + location.pathname);
  const reply = await fetch(address, { signal: AbortSignal.timeout(LONGEST_WAIT_MS) }).catch(() => {
    throw new Error("the collector does not answer. Check that it runs; this page will try again.");
  });
  if (reply.status === 401) throw new Error("the token is no longer right. Load the page again, and give the new one.");
  const body = await reply.json().catch(() => ({ error: `the reply had the status ${reply.status}` }));
  if (body.error && !body.sources) throw new Error(`${body.error}. This page will try again.`);
  return body;
}

async function liveView(isOpen) {
  const parts = addressParts();
  if (isOpen) parts.set("list", "1");
  return Promise.all([fetchJson(`view?${parts}`), fetchJson("health")]);
}

/** Put back what the reader had open, and where they were, on a page that they come back to. */
function returnTo(place) {
  for (const fold of folds()) fold.open = place.open.includes(fold.dataset.key);
  if (byId("find")) byId("find").value = place.search;
  scrollTo(0, place.scroll);
  drawPlots(chooseSpan, false);
}

/** Load and draw the view. A live page then asks again by itself, less often if that is costly. */
async function load(quiet, place = null) {
  const number = ++latestLoad;
  const askedAt = Date.now();
  const isOpen = place ? place.open.includes(DEVICES) : isListOpen();
  clearTimeout(timer);
  if (!quiet) document.body.classList.add("loading");
  try {
    const [view, health] = LIVE ? await liveView(isOpen) : [savedView(), null];
    if (number !== latestLoad) return;
    shown = view;
    const patience = Math.max(LEAST_PATIENCE_S, (8 * (Date.now() - askedAt)) / 1000);
    Object.assign(freshness, { askedAt, patience, health, failure: null });
    if (place) {
      draw(quiet, isOpen, place.search);
      returnTo(place);
    } else {
      draw(quiet);
    }
    document.body.classList.remove("loading");
  } catch (error) {
    if (number !== latestLoad) return;
    freshness.failure = error.message;
  }
  showStatus(shown);
  showTroubles(shown);
  const pause = freshness.failure ? LEAST_PAUSE_MS : Math.max(LEAST_PAUSE_MS, 4 * (Date.now() - askedAt));
  if (LIVE) timer = setTimeout(refresh, pause);
}

function refresh() {
  if (!document.hidden) load(!document.body.classList.contains("loading"));
}

/** Go to another address. The places of the fleet's page and of the last one are remembered. */
let fleetPlace = null;
function go(address) {
  const open = folds().filter((fold) => fold.open).map((fold) => fold.dataset.key);
  const here = { open, search: byId("find")?.value ?? "", scroll: scrollY };
  const before = addressParts().get("device");
  history.replaceState(here, "");
  history.pushState(null, "", address);
  const device = addressParts().get("device");
  if (device === before) return load(false);
  if (before === null) fleetPlace = here;
  const place = (device === null && fleetPlace) || { open: [], search: "", scroll: 0 };
  return load(false, place).then(() => byId("title").focus({ preventScroll: true }));
}

document.addEventListener("click", (event) => {
  const target = event.target.closest?.("[data-go], [data-csv]");
  if (!target || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  if (target.dataset.csv) {
    downloadCsv(target.dataset.csv);
  } else {
    go(target.getAttribute("href"));
  }
});
document.addEventListener("change", ({ target }) => target.name && go(addressWith(changesFor(shown, target))));
document.addEventListener("input", ({ target }) => target.id === "find" && draw(true));
document.addEventListener("submit", (event) => {
  event.preventDefault();
  if (byId("since")) chooseSpan([byId("since").value, byId("until").value]);
});
document.addEventListener("toggle", ({ target }) => {
  draw(true);
  if (LIVE && target.open && target.dataset.key === DEVICES) refresh();
}, true);
document.addEventListener("visibilitychange", () => LIVE && refresh());
for (const name of ["scroll", "resize"]) addEventListener(name, () => drawPlots(chooseSpan, true));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => shown && draw(false));
addEventListener("popstate", (event) => load(false, event.state));
history.scrollRestoration = "manual";
if (LIVE) setInterval(() => showStatus(shown), 1000);
load(false);
