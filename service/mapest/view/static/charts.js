// Each function gives Plotly's traces and layout for one chart.

const BLUE = "#1f6fb5", BAND = "rgba(31, 111, 181, 0.18)", ORANGE = "#d9730d", GREY = "#8793a1", GREEN = "#1a7f4b", RED = "#c0322b";
const HEAT = [[0, "#f2f7fc"], [0.5, "#6aa6d8"], [1, "#0d3b66"]];
const Z = 1.96;

// Plotly reads a few HTML tags in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const label = (name, unit) => plain(unit ? `${name} (${unit})` : name);

function layout(x, y, more = {}) {
  const axis = (text) => ({ title: { text, standoff: 6 }, automargin: true, gridcolor: "#eef1f4", zeroline: false, exponentformat: "e" });
  return {
    margin: { l: 8, r: 8, t: 6, b: 8 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#1d2733" },
    xaxis: axis(x),
    yaxis: axis(y),
    showlegend: false,
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" },
    uirevision: "kept",
    ...more,
  };
}

const line = (x, y, name, color, dash) => ({ x, y, name, mode: "lines", line: { color, dash, width: dash ? 1.5 : 2 } });

function band(x, low, high) {
  const edge = (y) => ({ x, y, mode: "lines", line: { width: 0 }, hoverinfo: "skip" });
  return [{ ...edge(low), showlegend: false }, { ...edge(high), name: "95% band", fill: "tonexty", fillcolor: BAND }];
}

const present = (x, y) => ({ x: [x], y: [y], name: "now", mode: "markers", cliponaxis: false, marker: { color: ORANGE, size: 13, line: { color: "white", width: 2 } } });

export function curveChart(map, units) {
  const [[axis, nodes]] = Object.entries(map.over), { x, y, low, high } = map.curve;
  const traces = band(x, low, high);
  if (map.initial) traces.push(line(map.initial.x, map.initial.y, "initial", GREY, "dot"));
  if (map.baseline) traces.push({ ...line(nodes, map.baseline, "baseline", GREEN, "dash"), line: { color: GREEN, dash: "dash", width: 1.5, shape: map.slopes ? "spline" : "linear" } });
  traces.push(line(x, y, "learned", BLUE));
  traces.push({
    x: nodes, y: map.values, mode: "markers", showlegend: false, name: "node",
    text: map.visits.map((visits) => `${Math.round(visits)} visits`),
    marker: { size: nodes.length > 40 ? 3 : 7, color: map.known.map((known) => (known ? BLUE : "white")), line: { color: BLUE, width: 1 } },
  });
  if (map.now) traces.push(present(...map.now));
  const halfway = (i, side) => (nodes[i] + (nodes[i + side] ?? nodes[i])) / 2;
  const shapes = nodes.flatMap((_, i) => map.known[i] ? [] : [{
    type: "rect", x0: halfway(i, -1), x1: halfway(i, 1), yref: "paper", y0: 0, y1: 1, layer: "below", fillcolor: "#f0f1f3", line: { width: 0 },
  }]);
  if (shapes.length) traces.push({ x: [null], y: [null], name: "not visited", mode: "markers", marker: { symbol: "square", size: 12, color: "#e2e4e8" } });
  const frame = layout(label(axis, units[axis]), label(map.name, map.unit), { showlegend: true, shapes });
  if (map.scale === "log") Object.assign(frame.yaxis, { type: "log", minorloglabels: "complete" });
  return [traces, frame];
}

const heat = (x, y, z, title) => ({ type: "heatmap", x, y, z, transpose: true, colorscale: HEAT, colorbar: { thickness: 10, outlinewidth: 0, exponentformat: "e", title: { text: title, side: "right" } } });

// On a log scale the colours follow the logarithm, and the bar is labelled with the values.
function colours(map) {
  const shade = map.scale === "log" ? Math.log : (value) => value, [zmin, zmax] = map.range.map(shade);
  const trace = heat(...Object.values(map.over), map.values.map((row) => row.map(shade)), label(map.name, map.unit));
  if (zmax > zmin) Object.assign(trace, { zmin, zmax });
  if (map.scale === "log") {
    const tickvals = [0, 0.25, 0.5, 0.75, 1].map((share) => zmin + share * (zmax - zmin));
    Object.assign(trace.colorbar, { tickvals, ticktext: tickvals.map((z) => String(Number(Math.exp(z).toPrecision(3)))) });
  }
  return trace;
}

export function surfaceChart(map, units) {
  const [[first, xs], [second, ys]] = Object.entries(map.over);
  const text = map.sd.map((row, i) => row.map((sd, j) => `${map.values[i][j].toPrecision(4)}, sd ${sd.toPrecision(2)}` + (map.baseline ? `, baseline ${map.baseline[i][j].toPrecision(4)}` : "")));
  const unvisited = xs.flatMap((x, i) => ys.flatMap((y, j) => (map.known[i][j] ? [] : [[x, y]])));
  const traces = [
    { ...colours(map), text: ys.map((_, j) => text.map((row) => row[j])), hoverinfo: "x+y+text" },
    { x: unvisited.map(([x]) => x), y: unvisited.map(([, y]) => y), name: "not visited", mode: "markers", hoverinfo: "skip", marker: { symbol: "x", size: 7, color: "white", line: { color: "#1d2733", width: 1 } } },
  ];
  if (map.now) traces.push(present(...map.now));
  return [traces, layout(label(first, units[first]), label(second, units[second]), { showlegend: true })];
}

export function trendChart(trend, t, unit, logarithmic, span) {
  const dated = t[0] > 1e9 && t[0] < 1e11;
  const x = dated ? t.map((seconds) => new Date(1000 * seconds)) : t;
  const edge = (z) => trend.values.map((value, i) => (value == null ? null : logarithmic ? value * Math.exp(z * Math.sqrt(Math.log1p((trend.sd[i] / value) ** 2))) : value + z * trend.sd[i]));
  const traces = trend.sd ? band(x, edge(-Z), edge(Z)) : [];
  if (trend.kind === "sensor") traces.push({ x, y: trend.values, mode: "markers", name: "", marker: { color: "#1d2733", size: 3 } });
  else traces.push({ ...line(x, trend.values, "", trend.kind === "input" ? GREY : BLUE), line: { width: 1.5, color: trend.kind === "input" ? GREY : BLUE } });
  return [traces, layout(dated ? "" : "time (s)", plain(unit ?? ""), { uirevision: span })];
}

// The forecast goes on from the last point as if the plant ran without a pause.
export function wearChart(time, percent, limit, wear) {
  const date = (seconds) => new Date(1000 * seconds), now = time.at(-1), traces = [];
  let end = now;
  if (limit && wear?.time_to_alarm && !wear.alarm && wear.percent < limit) {
    const [earliest, likeliest, latest] = wear.time_to_alarm, last = latest ?? Infinity;
    const ahead = Math.min(last, 2 * likeliest, 3e8);
    const towards = (due) => [Math.min(due, ahead), wear.percent + (limit - wear.percent) * Math.min(1, ahead / due)];
    const path = (...points) => [points.map(([x]) => date(now + x)), points.map(([, y]) => y)], start = [0, wear.percent];
    const [x, y] = path(start, towards(earliest), [ahead, towards(earliest)[1]], towards(last), start);
    traces.push({ x, y, name: "90% interval", mode: "lines", line: { width: 0 }, fill: "toself", fillcolor: BAND, hoverinfo: "skip" });
    traces.push(line(...path(start, towards(likeliest)), "forecast", BLUE, "dash"));
    end += ahead;
  }
  if (limit) traces.push(line([time[0], end].map(date), [limit, limit], "limit", RED, "dot"));
  traces.push(line(time.map(date), percent, "wear", BLUE));
  if (wear) traces.push(present(date(now), wear.percent));
  const frame = layout("", "% from the baseline", { showlegend: true });
  frame.yaxis.rangemode = "tozero";
  return [traces, frame];
}

// The oldest curve is the palest.
export function monthsChart(map, units) {
  const shade = (i) => `hsl(${170 + 55 * (i + 1) / map.curves.length}, 65%, ${78 - 56 * (i + 1) / map.curves.length}%)`;
  const traces = map.curves.map(({ x, y, label }, i) => line(x, y, label, shade(i)));
  const legend = { traceorder: "reversed", font: { size: 11 } };
  const frame = layout(label(map.axis, units[map.axis]), label(map.name, map.unit), { showlegend: true, legend });
  if (map.scale === "log") Object.assign(frame.yaxis, { type: "log", minorloglabels: "complete" });
  return [traces, frame];
}

export function barChart(name, unit, x, probabilities) {
  return [[{ type: "bar", x, y: probabilities, marker: { color: BLUE } }], layout(label(name, unit), "probability", { bargap: 0.08 })];
}

export function jointChart(posterior, units) {
  const [[first, xs], [second, ys]] = Object.entries(posterior.over);
  const total = (cell) => (Array.isArray(cell) ? cell.reduce((sum, part) => sum + total(part), 0) : cell);
  return [[heat(xs, ys, posterior.joint.map((row) => row.map(total)), "probability")], layout(label(first, units[first]), label(second, units[second]))];
}
