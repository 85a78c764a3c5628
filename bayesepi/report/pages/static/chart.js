// A chart by day, drawn with uPlot, that can be read with a pointer or the keyboard.

const INK = "#1b2733";
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });
const shortDate = dates({ day: "numeric", month: "short" });
const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, PageDown: -7, PageUp: 7, Home: -Infinity, End: Infinity };

/**
 * A chart under construction: lines, and bands between pairs of undrawn lines.
 * A stepped one has three points a day, so that a report's band covers exactly its days.
 */
class Chart {
  constructor(days, { stepped = false, write = plain.format } = {}) {
    this.days = days;
    this.write = write;
    this.offsets = stepped ? [-0.49, 0, 0.49] : [0];
    this.rows = [this.byDay((day, offset) => firstDay + (day + offset) * DAY)];
    this.series = [{ label: "Date" }];
    this.bands = [];
    /** What the reading and the download give: a label, and the days of a value and its ends. */
    this.entries = [];
  }

  byDay(value) {
    return Array.from({ length: this.days }, (_, day) => this.offsets.map((offset) => value(day, offset))).flat();
  }

  line(values, options, ends = []) {
    this.series.push({ width: 2, pxAlign: 0, points: { show: false }, ...options });
    if (options.label) this.entries.push({ label: options.label, colour: options.stroke, rows: [values, ...ends] });
    const atMiddleOnly = Boolean(options.points);
    return this.rows.push(this.byDay((day, offset) => (atMiddleOnly && offset ? null : (values[day] ?? null)))) - 1;
  }

  band(low, high, fill) {
    const edge = (values) => this.line(values, { class: "edge", stroke: "#0000" });
    this.bands.push({ series: [edge(high), edge(low)], fill });
  }

  ribbons([low, lower, middle, upper, high], label, stroke) {
    this.band(low, high, `${stroke}2e`);
    this.band(lower, upper, `${stroke}59`);
    this.line(middle, { label, stroke, width: 1.5 }, [low, high]);
  }

  /** Give each entry's value on a day, under the chart. */
  read(holder, day) {
    const date = Object.assign(document.createElement("strong"), { textContent: fullDate.format(1000 * (firstDay + day * DAY)) });
    const items = this.entries.filter(({ rows }) => rows[0][day] != null).map(({ label, colour, rows }) => {
      const [item, swatch] = ["span", "i"].map((tag) => document.createElement(tag));
      const values = rows.map((row) => row[day]);
      swatch.style.background = colour ?? "none";
      item.append(swatch, `${label}: ${values.length > 1 ? interval(this.write)(values) : this.write(values[0])}`);
      return item;
    });
    byId(`${holder.id}-reading`).replaceChildren(date, ...items.flatMap((item) => [" ", item]));
  }

  /** The entries as rows of cells, under a header. */
  table() {
    const rows = this.entries.flatMap(({ label, rows }) =>
      rows[0].flatMap((value, day) => {
        const date = new Date(1000 * (firstDay + day * DAY)).toISOString().slice(0, 10);
        const numbers = [0, 1, 2].map((at) => rows[at]?.[day]).map((one) => (one == null ? "" : Number(one.toPrecision(4))));
        return value == null ? [] : [[label, date, ...numbers]];
      }),
    );
    return [["series", "date", "value", "q2.5", "q97.5"], ...rows];
  }

  draw(holder, { width, height, unit, scale, underlay = () => {}, restingDay = this.days - 1 }) {
    const axis = { stroke: "#55626f", grid: { stroke: "#eef1f4", width: 1 }, ticks: { show: false } };
    const label = (write) => (_, ticks) => ticks.map((tick) => (tick == null ? "" : write(tick)));
    let day = restingDay;
    const follow = ({ cursor }) => {
      day = cursor.idx == null ? restingDay : Math.floor(cursor.idx / this.offsets.length);
      this.read(holder, day);
    };
    const options = {
      width: width ?? holder.clientWidth,
      height,
      series: this.series,
      bands: this.bands,
      scales: { x: { range: [firstDay - DAY / 2, firstDay + (this.days - 0.5) * DAY] }, y: scale },
      tzDate: (time) => uPlot.tzDate(new Date(1000 * time), "Etc/UTC"),
      cursor: { y: false, points: { show: false }, drag: { x: false } },
      legend: { show: false },
      axes: [
        { ...axis, size: 30, space: 70, splits: dateTicks, values: label((t) => shortDate.format(1000 * t)) },
        { ...axis, size: 48, label: unit, labelSize: 18, labelFont: "12px system-ui", values: label(compact.format) },
      ],
      hooks: { drawAxes: [underlay], setCursor: [follow] },
    };
    holder.plot?.destroy();
    holder.plot = new uPlot(options, this.rows, holder);
    holder.chart = this;
    holder.onkeydown = (event) => {
      if (!(event.key in KEY_STEPS)) return;
      event.preventDefault();
      const wanted = Math.min(Math.max(day + KEY_STEPS[event.key], 0), this.days - 1);
      holder.plot.setCursor({ left: holder.plot.valToPos(firstDay + wanted * DAY, "x"), top: 0 });
    };
    this.read(holder, day);
  }
}

/** Whole days or weeks apart, since uPlot's own ticks can fall within a day. */
function dateTicks(plot, _, low, high) {
  const least = (high - low) / DAY / Math.max(plot.width / 90, 2);
  const step = DAY * (least <= 4 ? Math.ceil(least) : 7 * Math.ceil(least / 7));
  return Array.from({ length: Math.floor((high - firstDay) / step) + 1 }, (_, n) => firstDay + n * step);
}
