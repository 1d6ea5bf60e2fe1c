// What the other scripts share. Every label goes in as text content, never as markup.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const BLUE = "#0072B2", GREY = "#888888", PICK = "#D55E00";
const DEGREES = 180 / Math.PI;
let shown = data.shown;

function add(parent, name, attributes = {}, text = null) {
  const inSvg = name === "svg" || parent instanceof SVGElement;
  const child = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", name) : document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) child.setAttribute(key, value);
  if (text !== null) child.textContent = text;
  return parent.appendChild(child);
}

const range = (values) => values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
const figure = (value, digits = 4) => (value !== 0 && Math.abs(value) < 1e-5 ? Number(value.toPrecision(digits)).toExponential() : value.toLocaleString("en", { maximumSignificantDigits: digits }));
const shortened = (words, most) => (words.length > most ? `${words.slice(0, most - 1)}…` : words);
const named = (bus) => data.buses[bus] + (data.names[bus] ? ` (${data.names[bus]})` : "");

// Errors by bus, from the two bytes that each takes in the page.
function unpacked(text, factor) {
  if (!text) return null;
  const bytes = atob(text), [steps, least] = data.packing;
  return Array.from({ length: bytes.length / 2 }, (_, bus) => {
    const code = bytes.charCodeAt(2 * bus) + 256 * bytes.charCodeAt(2 * bus + 1);
    return code ? factor * 10 ** (code / steps + least) : 0;
  });
}

// In percent and in degrees.
const errorsOf = (holder) => (holder.errors ??= { magnitude: unpacked(holder.magnitude, 100), angle: unpacked(holder.angle, DEGREES) });

// Over today and every option, so that a scale stays put when another is shown.
const spans = {};
function spanOf(key) {
  const all = () => [data.today, ...data.options].map((one) => errorsOf(one)[key]).filter(Boolean);
  return (spans[key] ??= range(all().flatMap((errors) => range(errors.filter(Boolean))).filter(Number.isFinite)));
}
