// The explorer of a page that holds its views. In that page this file follows explorer.js.

import { Explorer } from "./explorer.js";

const MAX_HITS = 200;
const { views, rules } = JSON.parse(document.getElementById("data").textContent);
const keyOf = (focus) => String(focus ?? "");
const arcsOf = (item) => item.arcs ?? [];

/** Find the rules by their names, and then the labels of the views. */
function search(query) {
  const wanted = query.trim().toLowerCase();
  const holds = (text) => text.toLowerCase().includes(wanted);
  const hits = rules.filter(([name, , focus]) => holds(name) && keyOf(focus) in views);
  const names = new Map(rules.map(([name, , focus]) => [keyOf(focus), name]));
  for (const [key, view] of wanted ? Object.entries(views) : []) {
    const arcs = view.panels.flatMap((panel) => Object.values(panel.items).flatMap(arcsOf));
    const arc = arcs.find((own) => holds(own.label));
    const place = key ? (names.get(key) ?? `state ${key.split(",")[0]}`) : "the start";
    if (arc) hits.push([arc.label, `from ${place}`, key]);
  }
  return hits.slice(0, MAX_HITS);
}

/** Return a stored view, with the labels marked that the search is for. */
function view(focus) {
  const stored = views[keyOf(focus)];
  const wanted = explorer.query.value.trim().toLowerCase();
  const isFound = (arc) => wanted && arc.label.toLowerCase().includes(wanted);
  const panels = stored.panels.map(({ svg, items }) => ({
    items,
    svg: svg.replace(/id="(item\d+)" class="/g, (start, id) =>
      arcsOf(items[id]).some(isFound) ? `${start}found ` : start,
    ),
  }));
  return { ...stored, panels };
}

const has = (focus) => keyOf(focus) in views;
const explorer = new Explorer(document.getElementById("explorer"), { view, search, has });
explorer.restart();
