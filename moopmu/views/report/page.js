"use strict";
// Every label goes in as text content, never as markup.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const BLUE = "#0072B2", GREY = "#888888", PICK = "#D55E00";
let shown = data.shown;

function add(parent, name, attributes = {}, text = null) {
  const inSvg = name === "svg" || parent instanceof SVGElement;
  const child = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", name) : document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) child.setAttribute(key, value);
  if (text !== null) child.textContent = text;
  return parent.appendChild(child);
}

function canvas(id, height, description) {
  const holder = byId(id), width = holder.clientWidth;
  holder.replaceChildren();
  const svg = add(holder, "svg", { width, height, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description });
  return { svg, width, height };
}

const range = (values) => values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
const scale = ([low, high], from, to) => (value) => from + (high > low ? (value - low) / (high - low) : 0.5) * (to - from);
const figure = (value) => (value !== 0 && Math.abs(value) < 0.01 ? Number(value.toPrecision(4)).toExponential() : value.toLocaleString("en", { maximumSignificantDigits: 6 }));
const path = (points) => points.map((point) => point.map((value) => value.toFixed(1)).join(",")).join(" ");

function ticks([low, high], most, least = 0) {
  if (!(high > low)) return [low];
  const rough = (high - low) / most, power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(least, [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= rough));
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, number) => (first + number) * step);
}

// Ticks are [position, words].
function frame({ svg, width, height }, xTicks, yTicks, xName, yName) {
  for (const [y, words] of yTicks) {
    add(svg, "line", { x1: 52, x2: width - 8, y1: y, y2: y, stroke: "#e4e4e4" });
    add(svg, "text", { x: 47, y: y + 4, "text-anchor": "end" }, words);
  }
  for (const [x, words] of xTicks) add(svg, "text", { x: Math.min(x, width - 3.2 * words.length), y: height - 22, "text-anchor": "middle" }, words);
  add(svg, "text", { x: width / 2 + 22, y: height - 5, "text-anchor": "middle" }, xName);
  add(svg, "text", { x: 0, y: 12, "font-weight": 600 }, yName);
}

// One chart of cost against each objective.
function drawFront() {
  byId("front").replaceChildren();
  data.front.axes.forEach((axis, at) => {
    add(byId("front"), "div", { id: `objective-${at}`, class: "chart" });
    drawObjective(at + 1, canvas(`objective-${at}`, data.front.axes.length > 1 ? 190 : 300, `${axis} against cost`));
  });
}

function drawObjective(column, chart) {
  const { points, axes, costAxis, bounded } = data.front;
  const costs = range(points.map((point) => point[0])), values = range(points.flatMap((point) => (bounded ? point.slice(1) : point[column])));
  const x = scale(costs, 62, chart.width - 18), y = scale(values, chart.height - 46, 32);
  const xTicks = ticks(costs, chart.width / 90, costAxis === "Cost" ? 0 : 1).map((cost) => [x(cost), figure(cost)]);
  frame(chart, xTicks, ticks(values, chart.height / 50).map((value) => [y(value), figure(value)]), costAxis, axes[column - 1]);
  const line = (at) => points.map((point) => [x(point[0]), y(point[at])]);
  if (bounded) add(chart.svg, "polygon", { points: path([...line(2), ...line(3).reverse()]), fill: "#56B4E9", opacity: 0.45 });
  if (axes.length === 1) add(chart.svg, "polyline", { points: path(line(1)), fill: "none", stroke: BLUE });
  line(column).forEach(([cx, cy], index) => {
    const dot = add(chart.svg, "circle", { cx, cy, r: points.length > chart.width / 9 ? 1.5 : 3, fill: BLUE });
    add(dot, "title", {}, `${data.options[index].name}, cost ${figure(points[index][0])}`);
  });
  const [cx, cy] = line(column)[shown], right = cx > chart.width - 110;
  add(chart.svg, "circle", { id: column > 1 ? `pick-${column}` : "pick", "data-index": shown, cx, cy, r: 7, fill: PICK, stroke: "#fff" });
  add(chart.svg, "text", { x: cx + (right ? 8 : 10), y: cy - (right ? 14 : 7), "text-anchor": right ? "end" : "start", "font-weight": 700 }, data.options[shown].name);
}

const CORNERS = { s: [4, 45], D: [4, 0], "^": [3, 0], v: [3, 180], p: [5, 0], o: [14, 0], X: [8, 22] };
function mark(svg, x, y, { marker, colour, size }, radius) {
  const [count, turn] = CORNERS[marker];
  const corners = Array.from({ length: count }, (_, corner) => {
    const angle = ((turn + (360 * corner) / count) * Math.PI) / 180, reach = radius * size * (count < 5 ? 1.2 : marker === "X" && corner % 2 ? 0.45 : 1);
    return [x + reach * Math.sin(angle), y - reach * Math.cos(angle)];
  });
  return add(svg, "polygon", { points: path(corners), fill: colour });
}
const ring = (svg, cx, cy, radius) => add(svg, "circle", { cx, cy, r: 1.8 * radius, fill: "none", stroke: "#000", "stroke-width": radius / 5 });
const cross = (svg, x, y, radius) => add(svg, "path", { d: `M${x - radius},${y - radius}l${2 * radius},${2 * radius}m0,${-2 * radius}l${-2 * radius},${2 * radius}`, stroke: "#000", "stroke-width": radius / 2.5 });

function drawNetwork() {
  const letters = data.options[shown].letters, room = byId("network").clientWidth - 32;
  const tall = Math.min(640, data.aspect === null ? Math.max(60, 55 * data.lanes) : room * data.aspect);
  const wide = data.aspect ? Math.min(room, tall / data.aspect) : room;
  const { svg, width } = canvas("network", tall + 48, "The network and its PMUs");
  const at = ([x, y]) => [(width - wide) / 2 + x * wide, 24 + (1 - y) * tall], places = data.places.map(at);
  const radius = Math.max(1, Math.min(5.5, 0.042 * room / Math.sqrt(letters.length) + 0.8));
  add(svg, "path", { d: data.branches.map(([one, other]) => `M${path([places[one], places[other]])}`).join(""), stroke: "#aaa", fill: "none", "stroke-width": Math.min(1.2, radius / 2.5) });
  for (const place of data.busMeters) ring(svg, ...at(place), radius);
  const hasPmu = (bus) => "PE".includes(letters[bus]), order = data.buses.map((_, bus) => bus).sort((one, other) => hasPmu(one) - hasPmu(other));
  for (const bus of order) {
    const symbol = data.symbols[letters[bus]], shape = mark(svg, ...places[bus], symbol, radius);
    if (hasPmu(bus)) shape.setAttribute("class", "pmu");
    add(shape, "title", {}, `${data.buses[bus]}: ${symbol.words}`);
  }
  for (const place of data.branchMeters) cross(svg, ...at(place), 0.6 * radius);
  if (letters.length <= 150) label(svg, places, order.reverse(), hasPmu, radius, width);

  const legend = byId("legend"), entry = (draw, words) => {
    const item = add(legend, "li");
    draw(add(item, "svg", { width: 18, height: 18 }));
    item.append(words);
  };
  legend.replaceChildren();
  for (const [letter, symbol] of Object.entries(data.symbols)) if (letters.includes(letter)) entry((icon) => mark(icon, 9, 9, symbol, 5), symbol.words);
  if (data.busMeters.length) entry((icon) => ring(icon, 9, 9, 4), "Meter at a bus");
  if (data.branchMeters.length) entry((icon) => cross(icon, 9, 9, 3.5), "Meter on a branch");
}

// PMUs first. Each label takes the first free side of its bus, and is left out if there is none.
function label(svg, places, order, hasPmu, radius, width) {
  const boxes = order.map((bus) => [...places[bus], radius, radius]);
  for (const bus of order) {
    const words = data.buses[bus].length > 12 ? `${data.buses[bus].slice(0, 11)}…` : data.buses[bus], half = 3.6 * words.length;
    for (const [dx, dy] of [[0, -1], [0, 1], [1, 0], [-1, 0]]) {
      const x = places[bus][0] + dx * (half + 2 * radius), y = places[bus][1] + dy * (6 + 2 * radius);
      if (x < half || x > width - half || boxes.some(([bx, by, w, h]) => Math.abs(bx - x) < w + half && Math.abs(by - y) < h + 5)) continue;
      boxes.push([x, y, half, 5]);
      add(svg, "text", { x, y: y + 4, "text-anchor": "middle", "font-weight": hasPmu(bus) ? 700 : 400 }, words);
      break;
    }
  }
}

function drawErrors(key, name) {
  const chart = canvas(key, 210, name), count = data.buses.length;
  const all = [data.today, ...data.options.map((option) => option.errors)].filter(Boolean);
  const [low, high] = range(all.flatMap((errors) => range(errors[key].filter((value) => value > 1e-9)))).map(Math.log10);
  const x = scale([0, count - 1], 60, chart.width - 14), y = scale([low - 0.1, high + 0.1], chart.height - 40, 24), yTicks = [];
  for (let power = Math.floor(low); power <= high + 1; power++) {
    for (const factor of high - low > 2.2 ? [1] : high - low > 0.8 ? [1, 2, 5] : [1, 1.5, 2, 3, 5, 7]) {
      const level = power + Math.log10(factor);
      if (level >= low - 0.1 && level <= high + 0.1) yTicks.push([y(level), `${factor}e${power}`]);
    }
  }
  const longest = Math.min(12, range(data.buses.map((bus) => bus.length))[1]), step = Math.ceil((count * (7 * longest + 14)) / (chart.width - 74));
  frame(chart, data.buses.map((bus, at) => [x(at), bus.slice(0, 12)]).filter((_, at) => at % step === 0), yTicks, "Bus", name);
  for (const [errors, colour] of [[data.today, GREY], [data.options[shown].errors, BLUE]]) {
    const points = (errors ? errors[key] : []).flatMap((value, at) => (value > 1e-9 ? [[x(at), y(Math.log10(value))]] : []));
    const dots = points.map((point) => `M${path([point])}h0`).join("");
    add(chart.svg, "path", { d: dots, stroke: colour, "stroke-width": count > chart.width / 6 ? 2 : 5, "stroke-linecap": "round" });
  }
}

function drawBudget(shares) {
  const { svg, width } = canvas("budget", 26 * shares.length, "Each source's share of the variance");
  shares.forEach(([words, share], row) => {
    const length = share * (width - 150), y = 26 * row;
    add(svg, "text", { x: 88, y: y + 17, "text-anchor": "end" }, words);
    add(svg, "rect", { x: 96, y: y + 4, width: Math.max(length, 1), height: 18, fill: BLUE });
    add(svg, "text", { x: 102 + length, y: y + 17 }, share < 0.005 ? "under 1%" : `${Math.round(100 * share)}%`);
  });
}

function draw() {
  const option = data.options[shown];
  byId("headline").textContent = option.words[0];
  byId("reasons").textContent = option.words.slice(1).join(" ");
  byId("advice").className = option.rejected ? "warning" : "";
  byId("sites-title").textContent = option.rejected ? "The sites that were judged" : "Sites to equip";
  byId("sites").replaceChildren();
  for (const site of option.sites.length ? option.sites : ["none"]) add(byId("sites"), "li", {}, site);
  byId("errors-section").hidden = !option.errors;
  byId("budget-section").hidden = !option.budget.length;
  drawBudget(option.budget);
  if (data.front) drawFront();
  drawNetwork();
  if (option.errors) {
    drawErrors("magnitude_error_pu", "Mean magnitude error (p.u.)");
    drawErrors("angle_error_rad", "Mean angle error (rad)");
  }
}

function describeWeights(share) {
  byId("weights").textContent = `${Math.round(100 * share)} to ${100 - Math.round(100 * share)} picks ${data.options[shown].name}`;
}

function pick(winner) {
  if (winner === shown) return;
  // The advice above must not shrink under a dragging finger.
  byId("advice").style.minHeight = `${byId("advice").offsetHeight}px`;
  shown = winner;
  draw();
}

// As results/topsis.py does, from its merits and entropy weights.
function topsis(subjective) {
  const { merits, entropyWeights } = data.front, product = subjective.map((weight, at) => weight * entropyWeights[at]);
  const weights = product.some(Boolean) ? product : entropyWeights, worst = weights.map((_, at) => range(merits.map((row) => row[at]))[0]);
  const distance = (row, end) => Math.hypot(...row.map((merit, at) => weights[at] * (merit - end(at))));
  const scores = merits.map((row) => {
    const toWorst = distance(row, (at) => worst[at]), total = toWorst + distance(row, () => 1);
    return total > 0 ? toWorst / total : 1;
  });
  const top = range(scores)[1];
  return scores.findIndex((score) => score >= top - 1e-12);
}

function addSliders() {
  const holder = byId("many-weights"), weights = [...data.front.weights];
  const shares = data.front.names.map((name, at) => {
    const share = add(add(holder, "label", { for: `weight-${at}` }, `${name}: `), "output");
    const slider = add(holder, "input", { id: `weight-${at}`, type: "range", min: 0, max: 1, step: "any", value: weights[at] });
    slider.addEventListener("input", () => {
      weights[at] = Number(slider.value);
      pick(topsis(weights));
      describe();
    });
    return share;
  });
  const describe = () => {
    const total = weights.reduce((sum, weight) => sum + weight);
    shares.forEach((share, at) => (share.textContent = `${Math.round(100 * (total ? weights[at] / total : 1 / weights.length))}%`));
  };
  holder.hidden = false;
  byId("two-weights").hidden = true;
  describe();
}

byId("front-section").hidden = !data.front;
if (data.front?.names) {
  addSliders();
} else if (data.front) {
  const slider = byId("weight");
  byId("band").hidden = !data.front.bounded;
  slider.value = data.front.share;
  describeWeights(data.front.share);
  slider.addEventListener("input", () => {
    const share = Number(slider.value);
    pick(data.front.winners.findLast(([start]) => start <= share)[1]);
    describeWeights(share);
  });
} else if (data.options.length > 1) {
  byId("choice-section").hidden = false;
  data.options.forEach((option, index) => add(byId("choice"), "option", { value: index }, option.name));
  byId("choice").value = shown;
  byId("choice").addEventListener("change", (event) => {
    shown = Number(event.target.value);
    draw();
  });
}
window.addEventListener("resize", draw);
draw();
