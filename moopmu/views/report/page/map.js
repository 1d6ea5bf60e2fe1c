// The map. Leaflet pans and zooms, and one canvas takes all buses, so that tens of thousands stay quick.
const RAMP = ["#fde725", "#5ec962", "#21918c", "#3b528b", "#440154"]; // viridis, darker for a larger error
const STAGE_COLOURS = ["#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D", "#8C6D31"];
const CORNERS = { s: [4, 45], D: [4, 0], "^": [3, 0], v: [3, 180], p: [5, 0], o: [12, 0], X: [8, 22] };
const MOST_LABELLED = 300; // buses in view; with more, labels would hide the network
const [mapWidth, mapHeight] = [0, 1].map((axis) => Math.max(range(data.places.map((place) => place[axis]))[1], 1));
const hasPmu = (letter) => letter === "P" || letter === "E";
let leaflet, looks, selected = null;

function rampColour(error) {
  const [low, high] = spanOf("magnitude").map(Math.log);
  const at = Math.round(24 * Math.max(0, Math.min(1, (Math.log(error) - low) / (high - low) || 0))) / 6, first = Math.min(Math.floor(at), 3);
  const channel = (colour, start) => parseInt(colour.slice(start, start + 2), 16);
  return `rgb(${[1, 3, 5].map((start) => Math.round(channel(RAMP[first], start) * (1 + first - at) + channel(RAMP[first + 1], start) * (at - first)))})`;
}

// Groups of buses that look alike, PMUs last so that they lie on top.
function groupBuses() {
  const option = data.options[shown], colouring = byId("colouring").value, sites = sitesByBus(), groups = new Map();
  const errors = colouring === "today" || colouring === "after" ? errorsOf(colouring === "today" ? data.today : option).magnitude : null;
  data.buses.forEach((_, bus) => {
    let letter = option.letters[bus];
    if (colouring === "today" && letter !== "E") letter = "b";
    else if (colouring !== "observed" && !hasPmu(letter) && letter !== "u") letter = "b";
    let { colour, words } = data.symbols[letter];
    if (errors) colour = rampColour(errors[bus]);
    else if (colouring === "observed" && letter === "P" && sites.get(bus).model) [colour, words] = [data.models[sites.get(bus).model], `New: ${sites.get(bus).model}`];
    else if (colouring === "stage" && letter === "b") [colour, words] = ["#999999", "Observed"];
    else if (colouring === "stage" && letter === "P") {
      const { stage } = sites.get(bus);
      [colour, words] = [STAGE_COLOURS[(stage - 1) % STAGE_COLOURS.length], `Stage ${stage}`];
    }
    const key = `${letter} ${colour} ${words}`;
    if (!groups.has(key)) groups.set(key, { ...data.symbols[letter], colour, words, letter, buses: [], shaded: Boolean(errors) });
    groups.get(key).buses.push(bus);
  });
  return [...groups.values()].sort((one, other) => hasPmu(one.letter) - hasPmu(other.letter) || one.words.localeCompare(other.words, "en", { numeric: true }));
}

// Where the new meters at buses go, and those on circuits.
function newMeters() {
  const meters = byId("colouring").value === "today" ? [] : data.options[shown].meters;
  const place = ([near, far = near]) => [0, 1].map((axis) => 0.6 * data.places[near][axis] + 0.4 * data.places[far][axis]);
  return [1, 2].map((ends) => meters.filter((one) => one.length === ends).map(place));
}

// Each of these adds a symbol's outline to the pen's path.
const circle = (pen, x, y, radius) => { pen.moveTo(x + radius, y); pen.arc(x, y, radius, 0, 2 * Math.PI); };
const segment = (pen, from, to) => { pen.moveTo(...from); pen.lineTo(...to); };
const OUTLINES = {
  meter: (pen, x, y, radius) => circle(pen, x, y, 1.7 * radius),
  flowMeter: (pen, x, y, radius) => [1, -1].forEach((sign) => segment(pen, [x - 0.6 * radius, y - 0.6 * sign * radius], [x + 0.6 * radius, y + 0.6 * sign * radius])),
  source: (pen, x, y, radius) => polygon(pen, x, y, { marker: "D", size: 2 }, radius),
  transformer: (pen, x, y, radius, angle = 0) => [0.4, -0.4].forEach((side) => circle(pen, x + side * radius * Math.cos(angle), y + side * radius * Math.sin(angle), 0.7 * radius)),
};

function polygon(pen, x, y, { marker, size }, radius) {
  const [count, turn] = CORNERS[marker];
  for (let corner = 0; corner <= count; corner++) {
    const angle = (turn + (360 * corner) / count) / DEGREES, reach = radius * size * (count < 5 ? 1.2 : marker === "X" ? (corner % 2 ? 0.5 : 1.3) : 1);
    pen[corner ? "lineTo" : "moveTo"](x + reach * Math.sin(angle), y - reach * Math.cos(angle));
  }
}

function stroke(pen, colour, width, trace, dashes = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.setLineDash(dashes);
  pen.beginPath();
  trace();
  pen.stroke();
}

function fill(pen, colour, trace) {
  pen.fillStyle = colour;
  pen.beginPath();
  trace();
  pen.fill();
}

function penFor(canvas, width, height, sharpness) {
  Object.assign(canvas, { width: width * sharpness, height: height * sharpness });
  const pen = canvas.getContext("2d");
  pen.scale(sharpness, sharpness);
  return pen;
}

// `origin` is where the map's (0, 0) falls on the canvas. Returns the labels that it wrote.
function paint(pen, width, height, origin, magnification) {
  const at = ([x, y]) => [origin[0] + x * magnification, origin[1] - y * magnification], points = data.places.map(at);
  const inView = ([x, y]) => x > -12 && y > -12 && x < width + 12 && y < height + 12;
  const visible = data.order.filter((bus) => inView(points[bus]));
  const radius = Math.max(1.1, Math.min(5.5, (0.07 * Math.sqrt(width * height)) / Math.sqrt(visible.length + 1) + 0.4));
  const lines = (pairs) => () => pairs.forEach(([one, other]) => segment(pen, points[one], points[other]));
  const symbols = (places, outline) => () => places.filter(inView).forEach(([x, y, angle]) => outline(pen, x, y, radius, angle));
  const windings = data.transformers.map((branch) => {
    const [[x, y], [farX, farY]] = data.branches[branch].map((end) => points[end]);
    return [(x + farX) / 2, (y + farY) / 2, Math.atan2(farY - y, farX - x)];
  });
  stroke(pen, "#b0b0b0", Math.min(1.3, radius / 2.5), lines(data.branches));
  stroke(pen, "#555555", Math.min(1.3, radius / 2), lines(data.ties), [4, 4]);
  stroke(pen, "#555555", radius / 5, symbols(windings, OUTLINES.transformer));
  stroke(pen, "#7F3C8D", radius / 4, symbols(data.sources.map((bus) => points[bus]), OUTLINES.source));
  stroke(pen, "#000000", radius / 5, symbols(data.busMeters.map(at), OUTLINES.meter));
  for (const look of looks) fill(pen, look.colour, symbols(look.buses.map((bus) => points[bus]), (_, x, y) => polygon(pen, x, y, look, radius)));
  stroke(pen, "#000000", radius / 3.5, symbols(data.branchMeters.map(at), OUTLINES.flowMeter));
  const [atBuses, onCircuits] = newMeters();
  stroke(pen, data.newMeterColour, radius / 2.5, symbols(atBuses.map(at), OUTLINES.meter));
  stroke(pen, data.newMeterColour, radius / 2, symbols(onCircuits.map(at), (_, x, y) => OUTLINES.flowMeter(pen, x, y, 1.6 * radius)));
  if (selected !== null) stroke(pen, PICK, 2.5, () => circle(pen, ...points[selected], 2 * radius + 5));
  return visible.length <= MOST_LABELLED ? writeLabels(pen, points, visible, radius, width, height) : [];
}

// PMUs first. Each label takes the first free side of its bus, and is left out if there is none.
function writeLabels(pen, points, visible, radius, width, height) {
  const { letters } = data.options[shown], rank = (bus) => 2 * (bus === selected) + hasPmu(letters[bus]);
  const boxes = visible.map((bus) => [...points[bus], radius, radius]), written = [];
  Object.assign(pen, { textAlign: "center", textBaseline: "middle", fillStyle: "#1b1b1b", strokeStyle: "#ffffff", lineWidth: 3, lineJoin: "round" });
  pen.setLineDash([]);
  for (const bus of visible.toSorted((one, other) => rank(other) - rank(one))) {
    pen.font = `${rank(bus) ? "bold " : ""}11px system-ui, sans-serif`;
    const words = shortened(data.names[bus] && visible.length <= MOST_LABELLED / 3 ? named(bus) : data.buses[bus], 24), half = pen.measureText(words).width / 2 + 1;
    for (const [dx, dy] of [[0, -1], [0, 1], [1, 0], [-1, 0]]) {
      const x = points[bus][0] + dx * (half + 2 * radius), y = points[bus][1] + dy * (7 + 2 * radius);
      if (x < half || x > width - half || y < 6 || y > height - 6 || boxes.some(([bx, by, w, h]) => Math.abs(bx - x) < w + half && Math.abs(by - y) < h + 6)) continue;
      boxes.push([x, y, half, 6]);
      pen.strokeText(words, x, y);
      pen.fillText(words, x, y);
      written.push(words);
      break;
    }
  }
  return written;
}

function paintScreen() {
  const holder = byId("network"), { x, y } = leaflet.getSize(), zoom = leaflet.getZoom();
  const origin = leaflet.latLngToContainerPoint([0, 0]);
  const labels = paint(penFor(holder.querySelector("canvas"), x, y, devicePixelRatio), x, y, [origin.x, origin.y], 2 ** zoom);
  const pmus = looks.reduce((count, look) => count + hasPmu(look.letter) * look.buses.length, 0);
  Object.assign(holder.dataset, { zoom, pmus, labels: JSON.stringify(labels) });
}

// Paper gets the whole network, whatever the screen shows.
function paintPaper() {
  const width = 760, magnification = Math.min((width - 60) / mapWidth, 600 / mapHeight), height = Math.round(mapHeight * magnification + 60);
  paint(penFor(byId("printed-map"), width, height, 2.5), width, height, [(width - mapWidth * magnification) / 2, height - 30], magnification);
}

function drawLegend() {
  const legend = byId("legend"), entry = (words, draw) => {
    const item = add(legend, "li");
    draw(penFor(add(item, "canvas"), 20, 20, 3));
    item.append(words);
  };
  const outlined = (words, colour, outline) => entry(words, (pen) => stroke(pen, colour, 1.2, () => outline(pen, 10, 10, 4)));
  legend.replaceChildren();
  if (looks[0].shaded) {
    const [low, high] = spanOf("magnitude"), item = add(legend, "li", {}, `Voltage error ${figure(low, 2)}%`);
    add(item, "span", { class: "ramp", style: `background: linear-gradient(to right, ${RAMP})` });
    item.append(`${figure(high, 2)}%`);
  }
  const distinct = [...new Map(looks.map((look) => [look.words, look])).values()];
  for (const look of distinct.sort((one, other) => hasPmu(other.letter) - hasPmu(one.letter))) {
    entry(look.words, (pen) => fill(pen, look.shaded ? GREY : look.colour, () => polygon(pen, 10, 10, look, 5)));
  }
  if (data.sources.length) outlined("Source", "#7F3C8D", OUTLINES.source);
  if (data.transformers.length) outlined("Transformer", "#555555", (pen) => OUTLINES.transformer(pen, 10, 10, 6));
  if (data.ties.length) entry("Open tie", (pen) => stroke(pen, "#555555", 1.3, () => segment(pen, [0, 10], [20, 10]), [4, 4]));
  if (data.busMeters.length) outlined("Meter at a bus", "#000000", OUTLINES.meter);
  if (data.branchMeters.length) outlined("Meter on a circuit", "#000000", OUTLINES.flowMeter);
  const [atBuses, onCircuits] = newMeters();
  if (atBuses.length) outlined("New meter at a bus", data.newMeterColour, OUTLINES.meter);
  if (onCircuits.length) outlined("New meter on a circuit", data.newMeterColour, OUTLINES.flowMeter);
}

function describeSelected() {
  const panel = byId("details"), bus = selected, option = data.options[shown];
  panel.replaceChildren();
  if (bus === null) return add(panel, "p", { class: "note" }, "Click a bus for its details, and zoom in for more labels.");
  const place = [data.substations[bus] && `substation ${data.substations[bus]}`, data.kv[bus] && `${data.kv[bus]} kV`, data.sources.includes(bus) && "a source"];
  add(add(panel, "p"), "strong", {}, [`Bus ${named(bus)}`, ...place.filter(Boolean)].join(", "));
  add(panel, "p", {}, `${data.symbols[option.letters[bus]].words}.`);
  for (const [key, words, unit] of [["magnitude", "Voltage error", "%"], ["angle", `Angle error ${data.reference}`, "°"]]) {
    const figures = [[data.today, "today"], [option, "after"]].filter(([one]) => one[key]).map(([one, when]) => `${figure(errorsOf(one)[key][bus], 2)}${unit} ${when}`);
    if (figures.length) add(panel, "p", {}, `${words}: ${figures.join(", ")}.`);
  }
  const site = sitesByBus().get(bus);
  if (!site) return;
  if (site.devices.length) add(panel, "p", {}, `Install: ${site.devices.join("; ")}.`);
  const reads = hasPmu(option.letters[bus]) ? `It reads ${site.circuits.join("; ") || "no circuit"}.` : "";
  add(panel, "p", {}, `${reads}${site.loss && ` Without it: ${site.loss}.`}`);
}

function select(bus) {
  selected = bus;
  describeSelected();
  paintScreen();
}

// Near enough that a few dozen buses are in view.
function goTo(bus) {
  const [x, y] = data.places[bus], distances = Float64Array.from(data.buses, (_, other) => Math.hypot(data.places[other][0] - x, data.places[other][1] - y)).sort();
  const reach = distances[Math.min(15, distances.length - 1)] || 1, size = leaflet.getSize();
  leaflet.setView([y, x], Math.log2(Math.min(size.x, size.y) / (2 * reach)), { animate: false });
  select(bus);
}

function selectNear({ lng, lat }, withinPixels) {
  const distances = data.buses.map((_, bus) => Math.hypot(data.places[bus][0] - lng, data.places[bus][1] - lat)), nearest = range(distances)[0];
  select(nearest * 2 ** leaflet.getZoom() <= withinPixels ? distances.indexOf(nearest) : null);
}

// A whole label or name goes before a part of one.
function matching(query) {
  const wanted = query.trim().toLowerCase(), texts = (bus) => [data.buses[bus], data.names[bus], data.substations[bus]].map((text) => text.toLowerCase());
  if (!wanted) return [];
  const rank = (bus) => (texts(bus).includes(wanted) ? texts(bus).indexOf(wanted) : 3);
  return data.order.filter((bus) => texts(bus).some((text) => text.includes(wanted))).map((bus) => [rank(bus), bus]).sort(([one], [other]) => one - other).map(([, bus]) => bus);
}

function setUpSearch() {
  const box = byId("search"), list = byId("matches"), most = 6;
  box.addEventListener("input", () => {
    const found = matching(box.value);
    list.replaceChildren();
    for (const bus of found.slice(0, most)) add(list, "button", { type: "button" }, shortened(named(bus), 40)).addEventListener("click", () => goTo(bus));
    if (found.length > most) add(list, "span", { class: "note" }, `and ${figure(found.length - most, 9)} more`);
    if (!found.length && box.value.trim()) add(list, "span", { class: "note" }, "No bus has that label, name or substation.");
  });
  box.addEventListener("keydown", (event) => event.key === "Enter" && list.querySelector("button")?.click());
}

function showWholeNetwork() {
  leaflet.invalidateSize({ animate: false });
  leaflet.fitBounds([[0, 0], [mapHeight, mapWidth]], { paddingTopLeft: [50, 24], paddingBottomRight: [24, 24], animate: false });
}

function setUpMap() {
  const holder = byId("network");
  holder.style.height = `${Math.round(Math.max(240, Math.min(640, (holder.clientWidth * mapHeight) / mapWidth + 60)))}px`;
  add(holder, "canvas");
  const colourings = {
    stage: data.staged && "Colour by stage",
    observed: "Colour by how a bus is observed",
    today: data.today.magnitude && "Colour by voltage error today",
    after: data.options.some((option) => option.magnitude) && "Colour by voltage error after",
  };
  for (const [value, words] of Object.entries(colourings)) if (words) add(byId("colouring"), "option", { value }, words);
  // The wheel scrolls the page until the map has the focus.
  leaflet = L.map(holder, { crs: L.CRS.Simple, minZoom: -5, maxZoom: 14, zoomSnap: 0, zoomAnimation: false, attributionControl: false, scrollWheelZoom: false });
  showWholeNetwork();
  leaflet.on({ move: paintScreen, moveend: paintScreen, click: (event) => selectNear(event.latlng, 24) });
  leaflet.on({ focus: () => leaflet.scrollWheelZoom.enable(), blur: () => leaflet.scrollWheelZoom.disable() });
  holder.addEventListener("keydown", (event) => event.key === "Enter" && event.target === holder && selectNear(leaflet.getCenter(), Infinity));
  byId("whole").addEventListener("click", showWholeNetwork);
  byId("colouring").addEventListener("change", drawMap);
  window.addEventListener("beforeprint", paintPaper);
  setUpSearch();
}

function drawMap() {
  if (byId("colouring").value === "after" && !data.options[shown].magnitude) byId("colouring").value = "observed";
  looks = groupBuses();
  drawLegend();
  describeSelected();
  paintScreen();
}
