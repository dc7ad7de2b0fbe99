// Any figure as a file for a spreadsheet.

/** By a button's key, the function that gives its rows. */
const csvSources = new Map();

/** Return a button for a file. `rows` gives its rows, the heading first. */
function csvButton(key, title, rows) {
  csvSources.set(key, { title, rows });
  return el("button", { type: "button", "data-csv": key, "aria-label": `CSV of ${title}` }, "CSV");
}

/** A spreadsheet would run text that begins like a formula. */
function csvField(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^\s*[=+\-@]/.test(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}

function downloadCsv(key) {
  const { title, rows } = csvSources.get(key);
  const text = rows().map((row) => `${row.map(csvField).join(",")}\r\n`).join("");
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  el("a", { href, download: `${title.replace(/[^\p{L}\p{N}]+/gu, "-")}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
