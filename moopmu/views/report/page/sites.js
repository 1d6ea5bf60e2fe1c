// The table of sites.
const FIRST_SITES = 100; // rows; thousands would make every move of a slider slow
const MOST_CIRCUITS = 8;

function sitesByBus() {
  const option = data.options[shown];
  if (!option.byBus) {
    option.byBus = new Map();
    for (let at = 0; at < option.sites.length; at += 2) {
      const [bus, stage, cost, circuits, devices, model] = data.shared[option.sites[at]];
      option.byBus.set(bus, { bus, stage, cost, circuits, devices, model, loss: data.shared[option.sites[at + 1]] });
    }
  }
  return option.byBus;
}

const SITE_COLUMNS = [
  ["Name", "", ({ bus }) => data.names[bus]],
  ["Substation", "", ({ bus }) => data.substations[bus]],
  ["kV", "figure", ({ bus }) => data.kv[bus]],
  ["Stage", "whole", ({ stage }) => (data.staged ? String(stage ?? "") : "")],
  ["Cost", "figure", ({ stage, cost }) => (stage === null ? "in place" : cost)],
  ["Install", "", ({ devices }) => devices.join("; ")],
  ["Circuits to wire", "", ({ circuits }) => circuits.slice(0, MOST_CIRCUITS).join("; ") + (circuits.length > MOST_CIRCUITS ? ` and ${circuits.length - MOST_CIRCUITS} more` : "")],
  ["Without it", "", ({ loss }) => loss],
];

function drawSites(most = FIRST_SITES) {
  const table = byId("sites"), more = byId("more-sites"), sites = [...sitesByBus().values()];
  const columns = SITE_COLUMNS.filter(([, , cell]) => sites.some(cell));
  byId("sites-title").textContent = data.options[shown].rejected ? "The sites that were judged" : "Sites to equip";
  table.replaceChildren();
  table.hidden = !sites.length;
  const header = add(add(table, "thead"), "tr"), body = add(table, "tbody");
  for (const [name, style] of [["Bus", ""], ...columns]) add(header, "th", { class: style }, name);
  for (const site of sites.slice(0, most)) {
    const row = add(body, "tr");
    add(add(row, "td", { "data-name": "Bus" }), "button", { type: "button", title: "Show on the map" }, data.buses[site.bus]).addEventListener("click", () => {
      goTo(site.bus);
      byId("network").scrollIntoView({ block: "center" });
    });
    for (const [name, style, cell] of columns) add(row, "td", { class: style, "data-name": name }, cell(site));
  }
  more.textContent = sites.length ? "" : "None.";
  if (sites.length > most) {
    more.textContent = `The first ${most} of ${figure(sites.length, 9)} sites. `;
    add(more, "button", { type: "button", class: "screen" }, "Show all").addEventListener("click", () => drawSites(Infinity));
  }
}
