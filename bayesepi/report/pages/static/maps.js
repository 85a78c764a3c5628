// Moves the maps through time. maps.py makes the data. It continues the module of explorer.js.

const [mapDay, mapPlace] = ["map-day", "map-place"].map(byId);
const longDate = dates({ dateStyle: "long" });
const chance = (share) => (share > 0.9905 ? "over 99%" : share < 0.0095 ? "under 1%" : `${Math.round(100 * share)}%`);
const interval = (write) => (values) => {
  const [middle, low, high] = values.map(write);
  return `${middle} (${low} to ${high})`;
};
const readings = {
  incidence: { count: 3, write: interval(plain.format) },
  rt: { count: 3, write: interval((value) => value.toFixed(2)) },
  growth: { count: 1, write: ([share]) => chance(share) },
  variant: { count: 3, write: interval((value) => `${value.toFixed(0)}%`) },
};

const sheets = await Promise.all(
  Object.entries(JSON.parse(byId("map-data").textContent)).map(async ([name, layer]) => {
    const holder = document.querySelector(`[data-layer="${name}"]`);
    const [looks, values] = await Promise.all([layer.looks, layer.values].map(unpack));
    const regions = Array.from(holder.querySelectorAll("[data-place]"), (group) => {
      const [fill, hatch] = group.querySelectorAll("use");
      return { fill, hatch, looks: looks(Number(group.dataset.place)).map(Math.round) };
    });
    return { name, holder, regions, values, palette: layer.palette };
  }),
);

function colourMaps() {
  const day = mapDay.valueAsNumber;
  const time = 1000 * (firstDay + day * DAY);
  byId("map-date").value = fullDate.format(time);
  byId("map-shown").textContent = longDate.format(time);
  mapDay.ariaValueText = longDate.format(time);
  for (const { regions, palette } of sheets) {
    for (const region of regions) {
      const look = region.looks[day];
      if (look === region.shown) continue;
      region.shown = look;
      region.fill.setAttribute("fill", palette[look >> 1]);
      region.hatch?.setAttribute("fill", look & 1 ? "url(#hatch)" : "none");
    }
  }
  readMaps();
}

/** Mark a place on every map, and give its numbers. */
function readMaps(place = mapPlace.selectedIndex) {
  for (const { name, holder, values } of sheets) {
    const { count, write } = readings[name];
    const found = Array.from({ length: count }, (_, row) => values(place, row)[mapDay.valueAsNumber]);
    byId(`reading-${name}`).textContent = `${data.places[place]}: ${found.includes(null) ? "–" : write(found)}`;
    holder.querySelector(".chosen").setAttribute("href", `#outline-${place}`);
  }
}

function choose(place) {
  mapPlace.selectedIndex = byId("place").selectedIndex = place;
  readMaps();
  drawAll();
}

const placeAt = ({ target }) => Number(target.closest("[data-place]")?.dataset.place ?? 0);

offer("map-place", data.places);
byId("map-controls").hidden = false;
mapDay.addEventListener("input", colourMaps);
mapPlace.addEventListener("input", () => choose(mapPlace.selectedIndex));
byId("place").addEventListener("input", ({ target }) => readMaps((mapPlace.selectedIndex = target.selectedIndex)));
for (const { holder } of sheets) {
  const sheet = holder.querySelector("svg");
  sheet.addEventListener("click", (event) => choose(placeAt(event)));
  sheet.addEventListener("pointerover", (event) => readMaps(placeAt(event) || undefined));
  sheet.addEventListener("pointerleave", () => readMaps());
}
colourMaps();
