// What the maps and the explorer share. The scripts after it continue its module.
// Names reach the page only as text nodes.

const DAY = 86400;
const byId = (id) => document.getElementById(id);
const page = JSON.parse(byId("page-data").textContent);
const firstDay = Date.parse(page.start) / 1000;

const plain = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const dates = (options) => new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...options });
const fullDate = dates({ dateStyle: "medium" });
const interval = (write) => (values) => {
  const [middle, low, high] = values.map(write);
  return `${middle} (${low} to ${high})`;
};

/** Undo `packed`. The result gives the row of days at an index into all the other axes. */
async function unpack({ shape, steps, small, bytes }) {
  const deflated = Uint8Array.from(atob(bytes), (character) => character.charCodeAt(0));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = planes.length / 4;
  const codes = new Int32Array(count);
  for (let at = 0, code = 0; at < count; at++) {
    for (let plane = 0; plane < 4; plane++) code += planes[plane * count + at] << (8 * plane);
    codes[at] = code |= 0;
  }
  const days = shape.at(-1);
  return (...index) => {
    const row = index.reduce((sum, position, axis) => sum * shape[axis] + position, 0);
    const value = (code) => (code < 0 ? null : small * Math.sinh(code / steps));
    return Array.from(codes.subarray(row * days, (row + 1) * days), value);
  };
}

function offer(id, names) {
  byId(id).append(...names.map((name) => new Option(name)));
  byId(id).parentElement.hidden = names.length < 2;
}

// The chosen place is kept in the browser's history, so that Back and Reload return to it.
const placeListeners = [];
let chosenPlace = history.state?.place ?? 0;

function showPlace(place) {
  chosenPlace = place;
  for (const listener of placeListeners) listener();
}

function choosePlace(place) {
  if (place === chosenPlace) return;
  history.replaceState({ place: chosenPlace }, "");
  history.pushState({ place }, "");
  showPlace(place);
}

/** Make a list of the places follow the choice, and make it. */
function offerPlaces(id, listener) {
  offer(id, page.places);
  byId(id).selectedIndex = chosenPlace;
  byId(id).addEventListener("input", ({ target }) => choosePlace(target.selectedIndex));
  placeListeners.push(() => (byId(id).selectedIndex = chosenPlace), listener);
}

addEventListener("popstate", ({ state }) => {
  if (state) showPlace(state.place);
  else history.replaceState({ place: chosenPlace }, "");
});
