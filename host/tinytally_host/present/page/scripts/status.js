// How fresh the data is, and what is wrong with the collector.

const LEAST_PATIENCE_S = 10;
/** When the last view was asked for, what the collector then said of itself, and any failure since. */
const freshness = { askedAt: null, patience: LEAST_PATIENCE_S, health: null, failure: null };

function ageText(seconds) {
  const units = [["day", 86400], ["hour", 3600], ["minute", 60]];
  const [unit, size] = units.find(([, length]) => seconds >= 2 * length) ?? ["second", 1];
  return plural(Math.max(0, Math.round(seconds / size)), unit);
}

function statusOf(view) {
  if (!view) return freshness.failure ? ["Not loaded", true] : ["Loading…", false];
  if (!LIVE) return [`Saved page, as of ${view.as_of}`, false];
  const age = (Date.now() - freshness.askedAt) / 1000;
  if (freshness.failure || age > freshness.patience) {
    return [`Not live: this data is ${ageText(age)} old`, true];
  }
  const updated = `Live, updated ${ageText(age)} ago.`;
  if (!view.newest || view.asked.window === CHOSEN_SPAN) return [updated, false];
  return [`${updated} The newest frame is ${ageText(freshness.health.now + age - view.newest)} old.`, false];
}

function showStatus(view) {
  const [text, isLate] = statusOf(view);
  patch(byId("status"), [new Text(text)]);
  byId("status").classList.toggle("late", isLate);
}

/** Return a sentence on each thing that keeps frames from the page. */
function collectorTroubles(view) {
  const { error, sources, damaged, skipped, waiting } = freshness.health;
  const troubles = Object.entries(sources).filter(([, state]) => state !== "ok");
  const found = troubles.map(([source, state]) => `${source}: ${state}.`);
  if (error) found.push(`The collector cannot write: ${error}. Free some room on its disk, or see what it has printed.`);
  if (waiting) found.push(`${plural(waiting, "packet")} cannot be read yet. Send one dump, or give the collector --layout FILE.`);
  if (view.empty && damaged) {
    found.push(`${plural(damaged, "frame")} came damaged. Check the cable and the baud rate, and that nothing cuts long lines.`);
  }
  if (view.empty && !waiting && Object.keys(skipped).length) {
    found.push("Messages have come, but none held a dump. A dump is a line with @TT: in it.");
  }
  return found;
}

function showTroubles(view) {
  const found = [...(view?.asked.problems ?? [])];
  if (freshness.failure) {
    found.unshift(`This page is not up to date: ${freshness.failure}`);
  } else if (view && freshness.health) {
    found.push(...collectorTroubles(view));
  }
  patch(byId("trouble"), found.map((text) => el("p", {}, text)));
}
