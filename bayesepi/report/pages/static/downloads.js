// Buttons that save any figure as SVG or PNG, whole: with its title, legend, source and any mark of
// simulated data. Text enters the picture only as text nodes.

const SVG = "http://www.w3.org/2000/svg";
const FONT = "DejaVu Sans, Arial, sans-serif";
const MARGIN = 14;
const simulated = document.querySelector(".simulated strong")?.textContent;
const STYLED = ["fill", "stroke", "stroke-width", "stroke-linejoin", "opacity", "paint-order", "font-weight", "text-anchor", "dominant-baseline"];

function element(tag, attributes, ...children) {
  const made = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function wrapped(text, size, width) {
  const pen = Object.assign(document.createElement("canvas").getContext("2d"), { font: `bold ${size}px ${FONT}` });
  const lines = [];
  for (const word of text.trim().split(/\s+/)) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length && pen.measureText(longer).width <= width) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines;
}

/** Return an SVG of the picture, under its title and over its key and notes. */
function framed({ picture, width, height, title, keys = [], notes = [] }) {
  const parts = [];
  const inner = Math.max(width, 420);
  let y = MARGIN;
  const write = (text, size, attributes = {}, x = MARGIN) => {
    for (const line of wrapped(text, size, inner + MARGIN - x)) {
      y += 1.3 * size;
      parts.push(element("text", { x, y: y - 0.3 * size, "font-size": size, fill: "#1b2733", ...attributes }, line));
    }
  };
  if (simulated) write(simulated, 13, { "font-weight": 700, fill: "#b23a00" });
  write(title, 16, { "font-weight": 700 });
  for (const [name, value] of Object.entries({ x: MARGIN, y: y + 6, width, height })) picture.setAttribute(name, value);
  parts.push(picture);
  y += height + 12;
  for (const { fill, text } of keys) {
    parts.push(element("rect", { x: MARGIN, y: y + 2, width: 11, height: 11, fill, stroke: "#55626f" }));
    write(text, 12, {}, MARGIN + 17);
  }
  for (const note of [...notes, document.querySelector("footer").dataset.source]) if (note) write(note, 11, { fill: "#55626f" });
  const size = { width: inner + 2 * MARGIN, height: Math.ceil(y + MARGIN) };
  return element("svg", { ...size, "font-family": FONT }, element("rect", { ...size, fill: "#fff" }), ...parts);
}

const captionOf = (holder) => holder.closest("figure").querySelector("figcaption")?.textContent ?? "";

function ofImage(figure) {
  const image = figure.querySelector("img");
  const [kind, content] = image.src.split(",");
  let picture = element("image", { href: image.src });
  if (kind.includes("svg")) {
    const text = new TextDecoder().decode(Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0)));
    picture = new DOMParser().parseFromString(text, "image/svg+xml").documentElement;
  }
  const title = figure.dataset.title ?? image.alt;
  const [width, height] = ["width", "height"].map((name) => Number(image.getAttribute(name)));
  return { picture, width, height, title, notes: [captionOf(figure).replace(title, "").replace(/^\W+/, "")] };
}

function ofMap(map) {
  const shown = map.querySelector("svg");
  const picture = shown.cloneNode(true);
  const copies = picture.querySelectorAll("use, path, text");
  shown.querySelectorAll("use, path, text").forEach((original, at) => {
    const style = getComputedStyle(original);
    for (const name of STYLED) copies[at].setAttribute(name, style.getPropertyValue(name));
  });
  picture.prepend(document.querySelector(".outlines defs").cloneNode(true));
  const keys = Array.from(map.querySelectorAll(".key li:has(i)"), (item) => ({
    fill: item.querySelector(".hatched") ? "url(#hatch)" : item.querySelector("i").style.backgroundColor,
    text: item.textContent,
  }));
  const { width, height } = shown.viewBox.baseVal;
  const title = [map.dataset.title, map.dataset.when].filter(Boolean).join(", ");
  return { picture, width: 0.6 * width, height: 0.6 * height, title, keys, notes: [captionOf(map)] };
}

function ofChart(figure) {
  const { plot, chart } = figure.querySelector(".chart");
  const picture = element("image", { href: plot.ctx.canvas.toDataURL() });
  const keys = chart.entries.filter(({ colour }) => colour).map(({ colour, label }) => ({ fill: colour, text: label }));
  const notes = [captionOf(figure) || "Dark bands are 50% intervals, and light ones 95%."];
  return { picture, width: plot.width, height: plot.height, title: figure.querySelector("h3").textContent, keys, notes };
}

function save(href, title, extension) {
  const name = `${simulated ? "simulated " : ""}${title}`.toLowerCase().match(/[\p{L}\p{N}]+/gu).slice(0, 10).join("-");
  Object.assign(document.createElement("a"), { href, download: `${name}.${extension}` }).click();
}

const asUrl = (type, text) => `data:${type};charset=utf-8,${encodeURIComponent(text)}`;

async function saveFigure(described, extension) {
  const source = asUrl("image/svg+xml", new XMLSerializer().serializeToString(framed(described)));
  if (extension === "svg") return save(source, described.title, extension);
  const image = Object.assign(new Image(), { src: source });
  await image.decode();
  const canvas = Object.assign(document.createElement("canvas"), { width: 2 * image.width, height: 2 * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  save(canvas.toDataURL(), described.title, extension);
}

/** A spreadsheet would run text that begins like a formula, so that gets an apostrophe. */
const cell = (value) => (typeof value === "string" ? `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"` : value);

function saveNumbers(figure) {
  const title = figure.querySelector("h3").textContent;
  const rows = figure.querySelector(".chart").chart.table().map((row, at) => [at ? title : "chart", ...row]);
  save(asUrl("text/csv", `\ufeff${rows.map((row) => row.map(cell).join(",")).join("\n")}\n`), title, "csv");
}

function addButtons(holder, describe, further = {}) {
  const pictures = Object.fromEntries(["SVG", "PNG"].map((kind) => [kind, () => saveFigure(describe(holder), kind.toLowerCase())]));
  const row = holder.appendChild(Object.assign(document.createElement("p"), { className: "downloads" }));
  for (const [kind, onclick] of Object.entries({ ...pictures, ...further })) {
    row.append(Object.assign(document.createElement("button"), { type: "button", textContent: `Download ${kind}`, onclick }));
  }
}

for (const figure of document.querySelectorAll("figure:has(img)")) addButtons(figure, ofImage);
for (const map of document.querySelectorAll(".map")) addButtons(map, ofMap);
for (const figure of document.querySelectorAll("figure.live")) addButtons(figure, ofChart, { CSV: () => saveNumbers(figure) });
