// The report's explorer. explorer.py makes its data.

const data = JSON.parse(byId("explorer-data").textContent);
const [BLUE, VERMILION, GREEN] = data.palette;
const FIVE = [0, 1, 2, 3, 4];
const PRINTED_WIDTH = 660;
const fromZero = { range: (_, low, high) => [0, 1.05 * high || 1] };
const colour = (series) => data.palette[series % data.palette.length];
/** A count of people is whole, unless it is an expectation below ten. */
const people = (value) => (value < 9.95 ? plain : whole).format(value < 9.95 ? Math.round(10 * value) / 10 : value);

/** An underlay that shades the days from `first` up to `last`, or to the end. */
const shade = (first, last = Infinity) => (plot) => {
  const { left, top, width, height } = plot.bbox;
  const [from, to] = [first - 0.5, last + 0.5].map((day) => Math.min(plot.valToPos(firstDay + day * DAY, "x", true), left + width));
  plot.ctx.save();
  plot.ctx.fillStyle = "#1b273314";
  plot.ctx.fillRect(from, top, to - from, height);
  plot.ctx.restore();
};

function drawReports(width) {
  const [stream, age] = ["stream", "age"].map((id) => byId(id).selectedIndex);
  const { unit, whole: counted, incompleteDays } = data.streams[stream];
  const [observed, ...fitted] = [...FIVE, 5].map((row) => reports[stream](chosenPlace, age, row));
  const ahead = FIVE.map((row) => forecasts[stream](chosenPlace, age, row));
  const chart = new Chart(page.fittedDays + ahead[0].length, { stepped: true, write: (counted ? whole : plain).format });
  const incomplete = page.fittedDays - incompleteDays;
  const recent = (row) => row.map((value, day) => (day >= incomplete ? value : null));
  const final = nowcasts[stream] && FIVE.map((row) => recent(nowcasts[stream](chosenPlace, age, row)));
  chart.ribbons(final ? fitted.map((row) => row.map((value, day) => (final[2][day] == null ? value : null))) : fitted, "Fit", BLUE);
  const points = { show: true, size: 4.5, width: 0, fill: INK };
  chart.line(observed, { label: final ? "Reported so far" : "Reported", stroke: INK, paths: () => null, points });
  if (final) {
    const toCome = (row) => row.map((value, day) => (value == null || observed[day] == null ? null : Math.max(value - observed[day], 0)));
    chart.entries.push({ label: "Still to come", rows: [2, 0, 4].map((row) => toCome(final[row])) });
    chart.ribbons(final, "In all, once the shaded days are complete", GREEN);
  }
  chart.ribbons(ahead.map((row) => [...Array(page.fittedDays).fill(null), ...row]), "Forecast", VERMILION);
  const restingDay = Math.max(observed.findLastIndex((count) => count != null), 0);
  const underlay = shade(incomplete, page.fittedDays - 1);
  chart.draw(byId("reports-chart"), { width, height: 250, unit, scale: fromZero, restingDay, underlay });
}

function drawRt(width) {
  const chart = new Chart(page.fittedDays, { write: (value) => value.toFixed(2) });
  const rows = FIVE.map((row) => rt(chosenPlace, row));
  chart.line(Array(page.fittedDays).fill(1), { class: "edge", stroke: INK, width: 1, dash: [5, 4] });
  chart.ribbons(rows, "Rt", BLUE);
  // With few cases, the first days' intervals are so wide that they would flatten all the others.
  const settled = (row) => row.slice(Math.min(7, row.length >> 1));
  const typical = settled(rows[4]).toSorted((a, b) => a - b)[settled(rows[4]).length >> 1];
  const top = Math.max(Math.min(Math.max(...rows[4]), 1.5 * typical), ...settled(rows[2]), 1.1);
  const range = [Math.min(...rows[0], 0.9) * 0.95, 1.05 * top];
  chart.draw(byId("rt-chart"), { width, height: 250, unit: "infections per infection", scale: { range } });
}

function drawProjection(width) {
  const horizon = byId("horizon").valueAsNumber;
  const logarithmic = byId("logarithmic").checked;
  byId("horizon-days").value = `${horizon} day${horizon === 1 ? "" : "s"}`;
  const chart = new Chart(page.fittedDays + horizon, { write: people });
  // A log scale has no zero, and less than a tenth of a person is no one.
  const visible = (value) => (logarithmic && value != null ? Math.max(value, 0.1) : value);
  switches.forEach((box, series) => {
    if (!box.checked) return;
    const [label, stroke] = [data.series[series], colour(series)];
    const row = (run, quantile) => projection(chosenPlace, run, series, quantile).slice(0, chart.days).map(visible);
    chart.band(row(0, 0), row(0, 2), `${stroke}2e`);
    chart.line(row(0, 1), { label, stroke }, [row(0, 0), row(0, 2)]);
    if (byId("isolated")?.checked) {
      chart.line(row(1, 1), { label: `${label} without commuting`, stroke, dash: [7, 5] });
    }
  });
  if (chart.rows.length === 1) chart.line(Array(chart.days).fill(1), { class: "edge", stroke: "#0000" });
  const scale = logarithmic ? { distr: 3 } : fromZero;
  chart.draw(byId("projection-chart"), { width, height: 340, unit: "people", scale, underlay: shade(page.fittedDays) });
}

function drawAll(width) {
  const place = page.places.length > 1 ? [page.places[chosenPlace]] : [];
  const age = byId("age").selectedIndex ? [`ages ${byId("age").value}`] : [];
  app.querySelectorAll(".of-place").forEach((heading, at) => {
    const named = [...place, ...(at ? [] : age)];
    heading.textContent = named.length ? `: ${named.join(", ")}` : "";
  });
  drawReports(width);
  drawRt(width);
  drawProjection(width);
}

function addSwitch(name, series) {
  const box = Object.assign(document.createElement("input"), { type: "checkbox" });
  box.checked = data.shownFirst.includes(name);
  box.style.setProperty("--colour", colour(series));
  byId("series").appendChild(document.createElement("label")).append(box, name);
  return box;
}

const ofStreams = (key) => Promise.all(data.streams.map((stream) => stream[key] && unpack(stream[key])));
const [rt, projection] = await Promise.all([data.rt, data.projection].map(unpack));
const [reports, forecasts, nowcasts] = await Promise.all(["rows", "forecast", "nowcast"].map(ofStreams));
offerPlaces("place", drawAll);
offer("stream", data.streams.map((stream) => stream.name));
offer("age", data.ages);
const switches = data.series.map(addSwitch);

const app = byId("explorer-app");
byId("explorer-waiting").hidden = true;
app.hidden = false;
app.addEventListener("input", ({ target }) => target.id === "place" || (target.matches("select") ? drawAll : drawProjection)());
let drawnWidth = 0;
new ResizeObserver(() => {
  if (app.clientWidth === drawnWidth || matchMedia("print").matches) return;
  drawnWidth = app.clientWidth;
  requestAnimationFrame(() => drawAll());
}).observe(app);
addEventListener("beforeprint", () => drawAll(PRINTED_WIDTH));
addEventListener("afterprint", () => drawAll());
