// The front, and the errors by bus.
const LEFT = 62;
const scale = ([low, high], from, to) => (value) => from + (high > low ? (value - low) / (high - low) : 0.5) * (to - from);
const path = (points) => points.map((point) => point.map((value) => value.toFixed(1)).join(",")).join(" ");

function newChart(holder, height, description) {
  const width = holder.clientWidth || 700;
  holder.replaceChildren();
  return { svg: add(holder, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description }), width, height };
}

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
    add(svg, "line", { x1: LEFT - 4, x2: width - 8, y1: y, y2: y, stroke: "#e4e4e4" });
    add(svg, "text", { x: LEFT - 8, y: y + 4, "text-anchor": "end" }, words);
  }
  for (const [x, words] of xTicks) add(svg, "text", { x: Math.min(x, width - 3.4 * words.length), y: height - 22, "text-anchor": "middle" }, words);
  add(svg, "text", { x: (width + LEFT) / 2, y: height - 5, "text-anchor": "middle" }, xName);
  add(svg, "text", { x: 0, y: 12, "font-weight": 600 }, shortened(yName, Math.floor(width / 6.3)));
}

// One chart of cost against each objective.
function drawFront(onChoice) {
  byId("front").replaceChildren();
  data.front.axes.forEach((axis, at) => {
    const holder = add(byId("front"), "div", { class: "chart" });
    drawObjective(at + 1, newChart(holder, data.front.axes.length > 1 ? 190 : 280, `${axis} against cost`), onChoice);
  });
}

function drawObjective(column, chart, onChoice) {
  const { points, axes, costAxis, bounded } = data.front;
  const costs = range(points.map((point) => point[0])), values = range(points.flatMap((point) => (bounded ? point.slice(1) : point[column])));
  const x = scale(costs, LEFT + 6, chart.width - 18), y = scale(values, chart.height - 46, 36);
  const xTicks = ticks(costs, chart.width / 100, costAxis === "Cost (PMUs)" ? 1 : 0).map((cost) => [x(cost), figure(cost, 9)]);
  frame(chart, xTicks, ticks(values, chart.height / 50).map((value) => [y(value), figure(value)]), costAxis, axes[column - 1]);
  const line = (at) => points.map((point) => [x(point[0]), y(point[at])]), dots = line(column);
  if (bounded) add(chart.svg, "polygon", { points: path([...dots, ...line(2).reverse()]), fill: "#56B4E9", opacity: 0.45 });
  if (axes.length === 1) add(chart.svg, "polyline", { points: path(dots), fill: "none", stroke: BLUE });
  dots.forEach(([cx, cy], index) => {
    const dot = add(chart.svg, "circle", { class: "option", "data-index": index, cx, cy, r: dots.length > chart.width / 9 ? 2 : 4, fill: BLUE });
    add(dot, "title", {}, data.options[index].name);
  });
  const [cx, cy] = dots[shown], right = cx > chart.width - 150, passive = { "pointer-events": "none" };
  add(chart.svg, "circle", { id: column > 1 ? `pick-${column}` : "pick", "data-index": shown, cx, cy, r: 7, fill: PICK, stroke: "#fff", ...passive });
  add(chart.svg, "text", { x: cx + (right ? 8 : 10), y: cy - (right ? 14 : 7), "text-anchor": right ? "end" : "start", "font-weight": 700, ...passive }, data.options[shown].name);
  // A finger need not hit the dot itself.
  chart.svg.addEventListener("click", (event) => {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(chart.svg.getScreenCTM().inverse());
    const distances = dots.map(([dotX, dotY]) => Math.hypot(dotX - at.x, dotY - at.y));
    const nearest = range(distances)[0];
    if (nearest < 40) onChoice(distances.indexOf(nearest));
  });
}

function drawErrors(key, name) {
  const chart = newChart(byId(key), 200, name), { order } = data;
  const [low, high] = spanOf(key).map(Math.log10), yTicks = [];
  const x = scale([0, order.length - 1], LEFT + 8, chart.width - 14), y = scale([low - 0.1, high + 0.1], chart.height - 40, 32);
  for (let power = Math.floor(low); power <= high + 1; power++) {
    for (const factor of high - low > 2.2 ? [1] : high - low > 0.8 ? [1, 2, 5] : [1, 1.5, 2, 3, 5, 7]) {
      const level = power + Math.log10(factor);
      if (level >= low - 0.1 && level <= high + 0.1) yTicks.push([y(level), figure(factor * 10 ** power)]);
    }
  }
  const longest = Math.min(12, range(data.buses.map((bus) => bus.length))[1]), step = Math.ceil((order.length * (7 * longest + 14)) / (chart.width - 84));
  frame(chart, order.map((bus, at) => [x(at), shortened(data.buses[bus], 12)]).filter((_, at) => at % step === 0), yTicks, "Bus", name);
  let right = chart.width - 8;
  for (const [holder, colour, words] of [[data.today, GREY, "today"], [data.options[shown], BLUE, "after"]]) {
    const errors = errorsOf(holder)[key];
    if (!errors) continue;
    const dots = order.map((bus, at) => (errors[bus] ? `M${path([[x(at), y(Math.log10(errors[bus]))]])}h0` : "")).join("");
    add(chart.svg, "path", { class: words, d: dots, stroke: colour, "stroke-width": order.length > chart.width / 6 ? 2 : 6, "stroke-linecap": "round" });
    add(chart.svg, "text", { x: right, y: 26, "text-anchor": "end", style: `fill: ${colour}`, "font-weight": 700 }, `● ${words}`);
    right -= 60;
  }
}
