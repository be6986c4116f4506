// Polls the snapshot and shows it. Everything from the plant goes into the page as text, never as HTML.

import { fillCards } from "./cards.js";
import { barChart, curveChart, jointChart, surfaceChart } from "./charts.js";
import { byId, clock, dated, element, number, poll, showBanner } from "./elements.js";
import { place, showEvents, slowCards, trendCards } from "./past.js";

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
const PLACES = { rate: "rate of", next: "next value of", reading: "reading of" };
const count = (value) => value.toLocaleString("en");

function fillTable(id, header, rows) {
  const row = (tag, cells) => {
    const line = element("tr");
    line.append(...cells.map((cell) => (Array.isArray(cell) ? element(tag, ...cell) : element(tag, cell))));
    header?.forEach((label, k) => (line.children[k].dataset.label = label));
    return line;
  };
  byId(id).replaceChildren(...(header ? [row("th", header)] : []), ...rows.map((cells) => row("td", cells)));
}

function mapCards({ maps, status, units }) {
  return maps.flatMap((map) => {
    const notes = [status.learning[map.name] && status.status !== "stale" ? "learning" : "not learning"];
    if (map.wear) notes.push(`${map.wear.percent.toFixed(1)}% from its baseline (${map.wear.sigmas.toFixed(1)} sd)`);
    return map.views.map((view) => ({ title: place(map.name, view.at, units), note: notes.join(", "), make: () => (view.curve ? curveChart : surfaceChart)(view, units) }));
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

// An older daemon's status has neither key.
function showDisturbances({ status: { disturbances = {}, jitter = {} }, units }) {
  const amount = (value, unit) => `${number(value, 3)} ${unit ?? ""}`.trim();
  const card = (id, header, rows) => {
    fillTable(id, header, rows);
    byId(id).closest(".card").hidden = !rows.length;
  };
  card("disturbances", ["", "acts on", "now", "size", "memory"], Object.entries(disturbances).map(([name, { kind, place, value, size, memory, unit }]) => [
    name,
    PLACES[kind] ? `${PLACES[kind]} ${place}` : "its equations",
    amount(value, unit),
    amount(size, unit),
    amount(memory, "s"),
  ]));
  card("jitter", null, Object.entries(jitter).map(([name, sd]) => [name, amount(sd, units[name])]));
}

// An alarm takes the place of "ok", and stands before any other status but a fault.
function showStatus(word, banner, alarms = []) {
  const words = [...new Set(alarms.map(({ code }) => `${code} alarm`))], starts = alarms.flatMap(({ since }) => since ?? []);
  if (word === "fault") words.unshift(word);
  else if (word !== "ok" || !alarms.length) words.push(word);
  Object.assign(byId("status"), { textContent: words.join(", "), className: `pill ${alarms.length ? "alarm" : word}` });
  const since = starts.length ? `Since ${clock(Math.min(...starts))}.` : "";
  byId("meaning").textContent = `${word === "ok" && alarms.length ? "" : MEANINGS[word] ?? ""} ${since}`.trim();
  showBanner(banner);
  if (banner) {
    byId("fit").hidden = true;
    byId("fit-meaning").textContent = "";
  }
  const name = byId("name").textContent;
  document.title = alarms.length ? `${words.join(", ")}: ${name}` : `${name}: ${word}`;
}

// The findings with the codes in `poor` make the fit poor, so they stand under it.
function showFindings({ fit = "unknown", findings = [], reasons }, poor, alarms, gone) {
  Object.assign(byId("fit"), { textContent: `fit ${fit}`, className: `pill ${fit}`, hidden: gone });
  byId("fit-meaning").textContent = gone ? "" : FITS[fit];
  const item = (text) => {
    const finding = findings.find((finding) => finding.text === text), line = dated(element("li", text), finding?.since);
    if (finding) line.append(element("span", ` [${finding.code}]`, "quiet"));
    return line;
  };
  const texts = (some) => some.map(({ text }) => text);
  const misfits = texts(findings.filter(({ code }) => poor.includes(code))), urgent = texts(alarms);
  const ofStatus = reasons.filter((text) => !misfits.includes(text) && !urgent.includes(text));
  byId("alarms").replaceChildren(...urgent.map(item));
  byId("reasons").replaceChildren(...ofStatus.map(item));
  byId("findings").className = fit;
  byId("findings").replaceChildren(...texts(findings).filter((text) => !ofStatus.includes(text) && !urgent.includes(text)).map(item));
}

let latest = null, past = null;

function showCharts() {
  if (!latest || !past) return;
  const [large, small] = posteriorCards(latest);
  fillCards("maps", latest.status ? [...mapCards(latest), ...large] : []);
  fillCards("slow", slowCards(latest, past));
  fillCards("trends", [...small, ...trendCards(latest, past, showCharts)]);
}

function show(snapshot) {
  const { gone, silence, status } = (latest = snapshot);
  const alarms = (status?.findings ?? []).filter(({ code }) => snapshot.alarms.includes(code));
  byId("name").textContent = snapshot.name;
  const banner = silence == null ? "Waiting for the daemon. Is it running?" : `The daemon has been silent for ${Math.round(silence)} s. What you see is old.`;
  showStatus(gone ? "gone" : status.status, gone ? banner : "", gone ? [] : alarms);
  byId("present").hidden = !status;
  if (status) {
    showFindings(status, snapshot.misfits, alarms, gone);
    showTables(snapshot);
    showDisturbances(snapshot);
  }
  showCharts();
}

function showPast(answer) {
  showEvents((past = answer));
  showCharts();
}

byId("all").hidden = !location.pathname.endsWith("/plant");
poll(`data${location.search}`, 500, show, (why) => showStatus("gone", why));
poll(`history${location.search}`, 10_000, showPast, (note) => showPast({ events: [], maps: [], trends: {}, ...past, note }));
