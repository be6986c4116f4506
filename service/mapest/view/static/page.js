// Polls the snapshot and shows it. Everything from the plant goes into the page as text, never as HTML.

import { barChart, curveChart, jointChart, surfaceChart, trendChart } from "./charts.js";
import { byId, element, poll, showBanner } from "./elements.js";

const MEANINGS = {
  ok: "The estimate follows the sensors.",
  degraded: "The estimate leans on the model.",
  stale: "No new samples are coming.",
  fault: "Do not use the estimate.",
};
const FITS = {
  unknown: "Too little data to judge the model.",
  good: "No sign that the model is wrong.",
  poor: "The estimates may be off by more than their bands.",
};
const number = (value, digits = 4) => (value == null ? "" : String(Number(value.toPrecision(digits))));
const count = (value) => value.toLocaleString("en");
const clock = (seconds) => new Date(1000 * seconds).toLocaleString();

function fillTable(id, header, rows) {
  const row = (tag, cells) => {
    const line = element("tr");
    line.append(...cells.map((cell) => (Array.isArray(cell) ? element(tag, ...cell) : element(tag, cell))));
    return line;
  };
  byId(id).replaceChildren(...(header ? [row("th", header)] : []), ...rows.map((cells) => row("td", cells)));
}

// Cards keep their place from one snapshot to the next. Those out of sight are drawn only once.
function fillCards(id, charts) {
  const parent = byId(id);
  while (parent.children.length > charts.length) {
    Plotly.purge(parent.lastChild.lastChild);
    parent.lastChild.remove();
  }
  while (parent.children.length < charts.length) {
    const card = parent.appendChild(element("section", "", "card"));
    card.append(element("h2"), element("div", "", "chart"));
    new ResizeObserver(() => card.lastChild.data && card.isConnected && Plotly.Plots.resize(card.lastChild)).observe(card.lastChild);
  }
  charts.forEach(({ title, note, make }, place) => {
    const [heading, chart] = parent.children[place].children, box = chart.getBoundingClientRect();
    heading.replaceChildren(title, element("span", ` ${note}`, "quiet"));
    if (!chart.data || (box.bottom > 0 && box.top < innerHeight)) Plotly.react(chart, ...make(), { displayModeBar: false });
  });
}

function mapCards({ maps, status, units }) {
  return maps.flatMap((map) => {
    const notes = [status.learning[map.name] && status.status !== "stale" ? "learning" : "not learning"];
    if (map.wear) notes.push(`${map.wear.percent.toFixed(1)}% from its baseline (${map.wear.sigmas.toFixed(1)} sd)`);
    return map.views.map((view) => {
      const at = Object.entries(view.at).map(([axis, value]) => `${axis} = ${number(value)} ${units[axis] ?? ""}`.trim()).join(", ");
      return { title: at ? `${map.name} at ${at}` : map.name, note: notes.join(", "), make: () => (view.curve ? curveChart : surfaceChart)(view, units) };
    });
  });
}

function posteriorCards({ posterior, units }) {
  if (!posterior) return [[], []];
  const bars = (name, x, shares) => ({ title: name, note: "posterior", make: () => barChart(name, units[name], x, shares) });
  const names = Object.keys(posterior.over);
  const cards = names.map((name) => bars(name, posterior.over[name], posterior.marginals[name]));
  for (const [name, { edges, probabilities }] of Object.entries(posterior.derived)) {
    cards.push(bars(name, probabilities.map((_, i) => (edges[i] + edges[i + 1]) / 2), probabilities));
  }
  if (names.length === 1) return [cards.slice(0, 1), cards.slice(1)];
  return [[{ title: names.slice(0, 2).join(" and "), note: "joint posterior", make: () => jointChart(posterior, units) }], cards];
}

function showTables({ state, status, units }) {
  const estimates = Object.entries(state?.values ?? {});
  const named = (name) => {
    const solved = new Map(Object.entries(state.feedforward ?? {})).get(name) ?? "ok";
    return solved === "ok" ? name : [`${name} (${solved})`, "trouble"];
  };
  fillTable("estimates", ["", "value", "sd", "unit"], estimates.map(([name, value]) => [named(name), number(value), number(state.sd[name], 2), units[name] ?? ""]));
  fillTable("sensors", ["", "now", "trust", "noise", "fused", "rejected", "stuck", "missing"], Object.entries(status.sensors).map(([name, sensor]) => [
    name,
    [sensor.state.replaceAll("_", " "), ["fused", "unused"].includes(sensor.state) ? "" : "trouble"],
    sensor.trust_reason ? `${sensor.trust} (${sensor.trust_reason})` : sensor.trust,
    number(sensor.noise, 2),
    ...[sensor.fused, sensor.rejected, sensor.stuck, sensor.missing + sensor.out_of_range].map(count),
  ]));
  const { config, checkpoint, counters, timing } = status;
  const dropped = ["late", "lost", "malformed", "overruns", "failures"].filter((key) => counters[key]);
  fillTable("facts", null, [
    ["Method", status.form === "joint" ? `${status.method}, in the joint form` : status.method],
    ["Samples", [count(counters.received), ...dropped.map((key) => `${count(counters[key])} ${key}`)].join(", ")],
    ["Step time", `${Math.round(1e6 * timing.median)} µs, at most ${Math.round(1e6 * timing.max)} µs`],
    [config.reloads ? "Last reload" : "Tuning loaded", config.error ? ["the last edit was refused", "trouble"] : clock(config.loaded)],
    ["Checkpoint", checkpoint.error ? ["cannot be saved", "trouble"] : checkpoint.saved ? clock(checkpoint.saved) : checkpoint.path ? "not saved yet" : "none is set"],
  ]);
}

function showStatus(word, banner) {
  Object.assign(byId("status"), { textContent: word, className: `pill ${word}` });
  byId("meaning").textContent = MEANINGS[word] ?? "";
  showBanner(banner);
  if (banner) {
    byId("fit").hidden = true;
    byId("fit-meaning").textContent = "";
  }
  document.title = `${byId("name").textContent}: ${word}`;
}

// The findings with the codes in `poor` make the fit poor, so they stand under it.
function showFindings({ fit = "unknown", findings = [], reasons }, poor, gone) {
  Object.assign(byId("fit"), { textContent: `fit ${fit}`, className: `pill ${fit}`, hidden: gone });
  byId("fit-meaning").textContent = gone ? "" : FITS[fit];
  const item = (text) => {
    const line = element("li", text), code = findings.find((finding) => finding.text === text)?.code;
    if (code) line.append(element("span", ` [${code}]`, "quiet"));
    return line;
  };
  const misfits = findings.filter(({ code }) => poor.includes(code)).map(({ text }) => text);
  const ofStatus = reasons.filter((text) => !misfits.includes(text));
  byId("reasons").replaceChildren(...ofStatus.map(item));
  byId("findings").className = fit;
  byId("findings").replaceChildren(...findings.map(({ text }) => text).filter((text) => !ofStatus.includes(text)).map(item));
}

function show(snapshot) {
  const { gone, silence, status, trends, t, units, logarithmic } = snapshot;
  byId("name").textContent = snapshot.name;
  const banner = silence == null ? "Waiting for the daemon. Is it running?" : `The daemon has been silent for ${Math.round(silence)} s. What you see is old.`;
  showStatus(gone ? "gone" : status.status, gone ? banner : "");
  document.querySelector("main").hidden = !status;
  if (!status) return;
  showFindings(status, snapshot.misfits, gone);
  showTables(snapshot);
  const [large, small] = posteriorCards(snapshot);
  fillCards("maps", [...mapCards(snapshot), ...large]);
  fillCards("trends", [...small, ...trends.map((trend) => ({ title: trend.name, note: trend.kind, make: () => trendChart(trend, t, units[trend.name], trend.kind === "parameter" && logarithmic.includes(trend.name)) }))]);
}

byId("all").hidden = !location.pathname.endsWith("/plant");
poll(`data${location.search}`, 500, show, (why) => showStatus("gone", why));
