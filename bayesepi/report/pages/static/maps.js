// Moves the maps through time. maps.py makes the data.

const mapDay = byId("map-day");
const longDate = dates({ dateStyle: "long" });
const chance = (share) => (share > 0.9905 ? "over 99%" : share < 0.0095 ? "under 1%" : `${Math.round(100 * share)}%`);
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
  for (const { holder } of sheets) holder.dataset.when = longDate.format(time);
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
function readMaps(place = chosenPlace) {
  for (const { name, holder, values } of sheets) {
    const { count, write } = readings[name];
    const found = Array.from({ length: count }, (_, row) => values(place, row)[mapDay.valueAsNumber]);
    byId(`reading-${name}`).textContent = `${page.places[place]}: ${found.includes(null) ? "–" : write(found)}`;
    holder.querySelector(".chosen").setAttribute("href", `#outline-${place}`);
  }
  byId("map-to-explorer")?.replaceChildren(`See the curves of ${chosenPlace ? page.places[chosenPlace] : "all regions"}`);
}

const placeAt = ({ target }) => Number(target.closest("[data-place]")?.dataset.place ?? 0);

offerPlaces("map-place", readMaps);
byId("map-controls").hidden = false;
mapDay.addEventListener("input", colourMaps);
for (const { holder } of sheets) {
  const sheet = holder.querySelector("svg");
  sheet.addEventListener("click", (event) => choosePlace(placeAt(event)));
  sheet.addEventListener("pointerover", (event) => readMaps(placeAt(event) || undefined));
  sheet.addEventListener("pointerleave", () => readMaps());
}
colourMaps();
