// The charts. A plot is drawn when it comes near the screen, and again only when its data changes.

/** By a plot's key, the function that gives its traces and its layout. */
const plotSources = new Map();
/** By a label, its place among the colours. Once given, that never changes. */
const colourPlaces = new Map();
/** By a plot's key, the names of the lines that the reader has hidden. */
const hiddenLines = new Map();
const FEW_POINTS = 60;
const CAN_DRAG = LIVE && !matchMedia("(pointer: coarse)").matches; // a finger must scroll

const style = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const escaped = (text) => text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function nthColour(place) {
  const colours = style("--groups").split(" ");
  return colours[place % colours.length];
}

/** Give colours to labels that may be drawn together. Those that have one keep it. */
function assignColours(labels) {
  const taken = new Set(labels.map((label) => colourPlaces.get(label)));
  let place = 0;
  for (const label of new Set(labels.filter((own) => !colourPlaces.has(own)))) {
    while (taken.has(place)) place += 1;
    colourPlaces.set(label, place);
    taken.add(place);
  }
}

const colourOf = (label) => nthColour(colourPlaces.get(label) ?? 0);

/** Return the points, with a break wherever there was a silence. */
function withGaps(points) {
  const waits = points.slice(1).map((point, i) => point.until - points[i].until);
  const usual = waits.sort((a, b) => a - b)[waits.length >> 1];
  return points.flatMap((point, i) => {
    const isAfterSilence = i > 0 && point.until - points[i - 1].until > 2.5 * usual;
    return isAfterSilence ? [{ x: point.x, value: null, lower: null, upper: null }, point] : [point];
  });
}

function baseTrace({ name }, points) {
  const tooltip = (point) => [`${name}: ${point.text}`, point.bounds, point.when].map(escaped).join("<br>");
  return {
    name: escaped(name),
    legendgroup: name,
    x: points.map((point) => escaped(point.x)),
    y: points.map((point) => point.likely),
    hovertext: points.map((point) => (point.when ? tooltip(point) : "")),
    hoverinfo: "text",
  };
}

function errorBars(points, color, thickness) {
  const array = points.map((point) => (point.upper ?? point.likely) - point.likely);
  const arrayminus = points.map((point) => point.likely - (point.lower ?? point.likely));
  return { array, arrayminus, color, thickness, width: 0 };
}

/** Bars share the hour or the day that they count, however far off the next is. */
function barTraces(line, place, among) {
  const { points, colour } = line;
  const trace = { ...baseTrace(line, points), type: "bar", marker: { color: colour } };
  trace.error_y = errorBars(points, style("--ink"), 1);
  if (points.every((point) => point.ms)) {
    trace.width = points.map((point) => (0.8 * point.ms) / among);
    trace.offset = points.map((point) => 0.8 * point.ms * (place / among - 0.5));
  }
  return [trace];
}

/** A line's bounds are a band. Where the line has breaks, they are bars. */
function lineTraces(line) {
  const { colour } = line;
  const points = withGaps(line.points);
  const marker = { size: points.length > FEW_POINTS ? 3 : 5 };
  const trace = { ...baseTrace(line, points), mode: "lines+markers", line: { color: colour }, marker };
  if (points.length > line.points.length || points.length < 2) {
    return [{ ...trace, error_y: errorBars(points, `${colour}55`, 7) }];
  }
  const edge = (side) => ({
    x: trace.x,
    y: points.map((point) => point[side] ?? point.likely),
    legendgroup: line.name,
    mode: "lines",
    line: { width: 0 },
    hoverinfo: "skip",
    showlegend: false,
  });
  return [edge("lower"), { ...edge("upper"), fill: "tonexty", fillcolor: `${colour}2a` }, trace];
}

function baseLayout() {
  const axis = { automargin: true, fixedrange: true, gridcolor: style("--line"), zerolinecolor: style("--edge") };
  return {
    margin: { l: 8, r: 8, t: 26, b: 8 },
    font: { size: 12, color: style("--soft"), family: "system-ui, sans-serif" },
    paper_bgcolor: style("--card"),
    plot_bgcolor: style("--card"),
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", tracegroupgap: 0, traceorder: "normal" },
    dragmode: false,
    hovermode: "closest",
    hoverdistance: 40,
    hoverlabel: { bgcolor: style("--card"), font: { color: style("--ink") }, align: "left" },
    xaxis: { ...axis, showgrid: false, nticks: 6, tickangle: 0 },
    yaxis: { ...axis },
  };
}

/** Return the plot of some lines over a view's window; or unless `timed`, over their periods. */
function plotOverTime(lines, sketch, view, timed) {
  const values = lines.flatMap((line) => line.points.map((point) => point.likely)).filter((value) => value !== null);
  const least = Math.min(...values);
  const most = Math.max(...values);
  const layout = baseLayout();
  Object.assign(layout.xaxis, timed ? { type: "date", range: [...view.axis] } : { type: "category" });
  if (timed && CAN_DRAG) {
    Object.assign(layout, { dragmode: "select", selectdirection: "h" });
    layout.xaxis.fixedrange = false;
  }
  if (sketch.axis) layout.yaxis.ticksuffix = ` ${escaped(sketch.axis)}`;
  if (!sketch.counts && least > 0 && most > 30 * least) {
    Object.assign(layout.yaxis, { type: "log", dtick: "D2", tickformat: ",~g" });
  } else if (sketch.counts || (least > 0 && most > 2 * least)) {
    layout.yaxis.rangemode = "tozero";
  }
  const traces = lines.flatMap((line, place) => (sketch.counts ? barTraces(line, place, lines.length) : lineTraces(line)));
  return { traces, layout };
}

/** Return the plot of some distributions, each as the outline of its bars. */
function plotOfValues(lines, sketch) {
  const traces = lines.map(({ name, colour, bars }) => {
    const corners = bars.flatMap((bar, i) => {
      const touches = (left, right) => left && right && right.lower - left.upper < (bar.upper - bar.lower) / 2;
      const top = [[bar.lower, bar.share, bar], [bar.upper, bar.share, bar]];
      if (!touches(bars[i - 1], bar)) top.unshift([bar.lower, 0, bar]);
      if (!touches(bar, bars[i + 1])) top.push([bar.upper, 0, bar]);
      return top;
    });
    return {
      name: escaped(name),
      legendgroup: name,
      x: corners.map(([x]) => x),
      y: corners.map(([, y]) => y),
      hovertext: corners.map(([, , bar]) => `${escaped(name)}<br>${escaped(bar.text)}`),
      hoverinfo: "text",
      hoveron: "points",
      mode: "lines",
      line: { color: colour, width: 1.5, simplify: false },
      fill: "tozeroy",
      fillcolor: `${colour}2a`,
    };
  });
  const layout = baseLayout();
  layout.xaxis.type = lines.every((line) => line.log) ? "log" : "linear";
  if (layout.xaxis.type === "log") layout.xaxis.tickformat = ",~g";
  if (sketch.axis) layout.xaxis.ticksuffix = ` ${escaped(sketch.axis)}`;
  Object.assign(layout.yaxis, { tickformat: ".0%", rangemode: "tozero" });
  return { traces, layout };
}

/** Return a chart's frame. `source` gives its plot once that is to be drawn. */
function chart(key, caption, source) {
  plotSources.set(key, source);
  const plot = el("div", { class: "plot", "data-key": key, role: "img", "aria-label": `Chart: ${caption}` });
  return el("figure", { "data-key": key }, el("figcaption", {}, caption), plot);
}

const isNearScreen = (node) => {
  const { top, bottom, width } = node.getBoundingClientRect();
  return width > 0 && node.checkVisibility?.() !== false && bottom > -innerHeight && top < 2 * innerHeight;
};

function drawPlot(node, onSpan) {
  const { traces, layout } = plotSources.get(node.dataset.key)();
  layout.width = node.clientWidth;
  layout.height = node.clientHeight;
  const drawing = JSON.stringify([traces, layout]);
  if (drawing === node.drawing) return;
  const hidden = hiddenLines.get(node.dataset.key) ?? [];
  for (const trace of traces) trace.visible = hidden.includes(trace.legendgroup) ? "legendonly" : true;
  const isNew = !node.drawing;
  node.drawing = drawing;
  Plotly.react(node, traces, layout, { displayModeBar: false, showTips: false });
  if (!isNew) return;
  node.on("plotly_selected", (event) => event?.range && onSpan(event.range.x));
  node.on("plotly_restyle", () => {
    const traces = node.data.filter((trace) => trace.visible === "legendonly");
    hiddenLines.set(node.dataset.key, traces.map((trace) => trace.legendgroup));
  });
}

/**
 * Draw the plots that need it. `onSpan` gets the two ends of a drag.
 * With `keepHovered`, the plot under the pointer waits, so that its tooltip or its drag goes on.
 */
function drawPlots(onSpan, keepHovered) {
  const isDragging = Boolean(document.querySelector(".dragcover"));
  for (const node of document.querySelectorAll(".plot")) {
    const isInUse = keepHovered && node.drawing && (isDragging || node.matches(":hover"));
    if (isNearScreen(node) && !isInUse) drawPlot(node, onSpan);
  }
}
