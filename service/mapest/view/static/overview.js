// The table of all plants, in the order that the server gives.

import { byId, dated, element, fill, poll, showBanner } from "./elements.js";

const rows = new Map();
const pill = (text, condition) => element("span", text, `pill ${condition}`);

function rowOf({ file, name, has_view, condition, status, fit, reasons, alarms, since }) {
  if (!rows.has(file)) {
    rows.set(file, element("tr"));
    rows.get(file).append(...Array.from({ length: 5 }, () => element("td")));
  }
  const cells = rows.get(file).children, href = `plant?${new URLSearchParams({ file })}`;
  fill(cells[0], [name, has_view], () => [Object.assign(element(has_view ? "a" : "span", name), { title: file }, has_view && { href })]);
  fill(cells[1], condition, () => [pill(condition, condition)]);
  fill(cells[2], [status, alarms], () => [status === "ok" && alarms.length ? "" : status ?? ""]);
  fill(cells[3], fit, () => [fit ?? ""]);
  fill(cells[4], [reasons, since], () => reasons.map((reason) => dated(element("div", reason, alarms.includes(reason) ? "trouble" : ""), since[reason])));
  return rows.get(file);
}

function show({ plants, counts }) {
  const body = byId("plants"), total = plants.length - (counts.removed ?? 0), unwell = total - (counts.ok ?? 0);
  const alarms = plants.flatMap((plant) => plant.alarms).length;
  showBanner("");
  byId("name").textContent = `${total} ${total === 1 ? "plant" : "plants"}`;
  document.title = `${alarms ? `${alarms} ${alarms === 1 ? "alarm" : "alarms"}, ` : "mapest: "}${unwell} of ${total} need attention`;
  fill(byId("counts"), counts, () => Object.entries(counts).map(([condition, count]) => pill(`${count} ${condition}`, condition)));
  byId("none").hidden = plants.length > 0;
  const files = new Set(plants.map(({ file }) => file));
  for (const [file, row] of rows) {
    if (files.has(file)) continue;
    row.remove();
    rows.delete(file);
  }
  plants.map(rowOf).forEach((row, place) => body.children[place] === row || body.insertBefore(row, body.children[place] ?? null));
}

poll("overview", 1000, show, showBanner);
