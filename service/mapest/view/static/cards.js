// Cards with a chart each. They keep their place from one snapshot to the next.

import { byId, element } from "./elements.js";

// Starting Plotly blocks the page for a while, so it waits until all text is on the screen.
async function load() {
  await new Promise((painted) => requestAnimationFrame(() => setTimeout(painted, 20)));
  await new Promise((onload) => document.head.append(Object.assign(element("script"), { src: "plotly.js", onload })));
}

let drawing = false, loaded = null;

function inSight(chart) {
  const box = chart.getBoundingClientRect();
  return box.bottom > 0 && box.top < innerHeight;
}

// Charts in sight come first, and the others are drawn only once. The page can answer between any two.
async function draw() {
  if (drawing) return;
  drawing = true;
  try {
    await (loaded ??= load());
    const waiting = [...document.querySelectorAll(".chart")].filter((chart) => chart.make);
    for (const chart of new Set([...waiting.filter(inSight), ...waiting.filter((chart) => !chart.data)])) {
      const make = chart.make;
      chart.make = null;
      if (chart.isConnected) Plotly.react(chart, ...make(), { displayModeBar: false });
      await new Promise((resume) => setTimeout(resume));
    }
  } finally {
    drawing = false;
  }
}

// A chart with a `source` is drawn again only when that is another object.
export function fillCards(id, charts) {
  const parent = byId(id);
  while (parent.children.length > charts.length) {
    if (parent.lastChild.lastChild.data) Plotly.purge(parent.lastChild.lastChild);
    parent.lastChild.remove();
  }
  while (parent.children.length < charts.length) {
    const card = parent.appendChild(element("section", "", "card")), chart = element("div", "", "chart");
    card.append(element("h2"), chart);
    new ResizeObserver(() => chart.data && card.isConnected && Plotly.Plots.resize(chart)).observe(chart);
  }
  charts.forEach(({ title, note, make, source }, place) => {
    const [heading, chart] = parent.children[place].children;
    heading.replaceChildren(title, element("span", ` ${note}`, "quiet"));
    if (!source || chart.source !== source) Object.assign(chart, { make, source });
  });
  draw();
}
