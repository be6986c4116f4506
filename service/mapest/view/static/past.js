// What the page shows of the history: wear, the maps through time, the events and the longer trends.

import { monthsChart, trendChart, wearChart } from "./charts.js";
import { byId, clock, element, fill, number } from "./elements.js";

const UNITS = [["years", 365 * 86400], ["days", 86400], ["hours", 3600], ["minutes", 60], ["seconds", 1]];
let chosen = "day";

export const place = (name, at, units) => {
  const where = Object.entries(at).map(([axis, value]) => `${axis} = ${number(value)} ${units[axis] ?? ""}`.trim()).join(", ");
  return where ? `${name} at ${where}` : name;
};

// A stored series, followed by the live points that came after it.
function joined(storedTime, liveTime) {
  const fresh = (_, i) => !(liveTime[i] <= storedTime.at(-1));
  return (stored, live) => [...(stored ?? storedTime.map(() => null)), ...(live ?? []).filter(fresh)];
}

function outlook({ percent, alarm, rate, time_to_alarm, covered }, limit) {
  const notes = [`${percent.toFixed(1)}%${limit ? ` of at most ${number(limit)}%` : ""}`];
  if (rate != null) notes.push(`${number(rate, 2)}% a day`);
  if (alarm) notes.push("the alarm stands");
  else if (time_to_alarm) {
    const [unit, size] = UNITS.find(([, size]) => time_to_alarm[1] >= 2 * size) ?? UNITS.at(-1);
    const [earliest, likeliest, latest] = time_to_alarm.map((seconds) => seconds != null && number(seconds / size, 2));
    notes.push(`alarm in ${likeliest} ${unit} of running (${latest ? `${earliest} to ${latest}` : `at least ${earliest}`})`);
  } else if (limit) notes.push("no trend towards the alarm");
  if (covered < 0.995) notes.push(`the baseline covers ${Math.round(100 * covered)}% of recent running`);
  return notes.join(", ");
}

export function slowCards({ status, wear, limits, units }, past) {
  const stored = past.trends.all ?? { time: [], wear: {} }, join = joined(stored.time, wear.time);
  const worn = Object.keys(stored.wear).filter((name) => stored.wear[name].some((percent) => percent != null));
  const cards = [...new Set([...worn, ...Object.keys(wear.percent)])].map((name) => {
    const now = status?.wear?.[name];
    const make = () => wearChart(join(stored.time, wear.time), join(stored.wear[name], wear.percent[name]), limits[name], now);
    return { title: `Wear of ${name}`, note: now ? outlook(now, limits[name]) : "", make };
  });
  return [...cards, ...past.maps.map((map) => ({
    title: place(map.name, map.at, units), note: `${map.period} by ${map.period}`, source: map, make: () => monthsChart(map, units),
  }))];
}

export function showEvents({ events, note }) {
  byId("no-events").textContent = note || (events.length ? "" : "There is none yet.");
  fill(byId("events"), [events.length, events.at(-1)], () => events.toReversed().map(({ time, kind, text }) => {
    const line = element("li");
    line.append(element("div", `${clock(time)}, ${kind}`, "quiet"), element("div", text));
    return line;
  }));
}

// The history has the estimates alone, so inputs, sensors and offsets are always live.
export function trendCards({ trends, t, heard, kinds, units, logarithmic }, past, redraw) {
  const spans = past.trends.all ? ["live", ...Object.keys(past.trends)] : [], span = spans.includes(chosen) ? chosen : "all";
  fill(byId("spans"), [spans, span], () => spans.map((name) => Object.assign(element("button", name), {
    ariaPressed: String(name === span),
    onclick() { chosen = name; redraw(); },
  })));
  const card = (trend, time, note, span) => ({
    title: trend.name, note, make: () => trendChart(trend, time, units[trend.name], trend.kind === "parameter" && logarithmic.includes(trend.name), span),
  });
  const stored = past.trends[span];
  if (!stored) return trends.map((trend) => card(trend, t, trend.kind, "live"));
  const join = joined(stored.time, heard), time = join(stored.time, heard);
  const isStored = ({ name, kind }) => kind !== "offset" && Object.hasOwn(stored.values, name);
  const long = Object.keys(stored.values).map((name) => {
    const live = trends.find((trend) => trend.name === name && isStored(trend)), kind = kinds[name] ?? "parameter";
    return card({ name, kind, values: join(stored.values[name], live?.values), sd: join(stored.sd[name], live?.sd) }, time, kind, span);
  });
  return [...long, ...trends.filter((trend) => !isStored(trend)).map((trend) => card(trend, t, `${trend.kind}, live`, "live"))];
}
