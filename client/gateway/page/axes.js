// The choice of a volume's slice and of a cube's bands.

import { byId, make, segments } from "./dom.js";
import { round, shortUnit } from "./words.js";

/** @typedef {import("./api.js").Upload} Upload */

// In nanometres, and how far from them a band may lie to stand for them.
const PRIMARIES = [640, 550, 470];
const PRIMARY_SLACK = 50;

/** @param {Upload} upload */
export function filteredChannels({ channels, alpha_channel, pass_through_channels }) {
  const all = [...Array(channels).keys()];
  const filtered = all.filter((c) => c !== alpha_channel && !pass_through_channels?.includes(c));
  return filtered.length ? filtered : all;
}

/** @param {Upload} upload */
export const isCube = (upload) => !upload.rgb && filteredChannels(upload).length > 1;

/**
 * Natural colour if the wavelengths allow, as in the command line's preview.
 * @param {Upload} upload
 */
function firstChannels(upload) {
  const usable = filteredChannels(upload);
  const n = usable.length;
  if (upload.rgb) return [0, 1, 2];
  if (n <= 3) return [usable[0], usable[1 % n], usable[n - 1]];
  /** @type {(c: number, nanometres: number) => number} */
  const distance = (c, nanometres) => {
    const wavelength = upload.wavelengths?.[c] ?? 0;
    return Math.abs((wavelength < 100 ? 1000 * wavelength : wavelength) - nanometres);
  };
  const nearest = PRIMARIES.map((goal) =>
    usable.reduce((a, b) => (distance(b, goal) < distance(a, goal) ? b : a)),
  );
  const natural = nearest.every((c, i) => distance(c, PRIMARIES[i]) < PRIMARY_SLACK);
  return natural ? nearest : [0.75, 0.5, 0.25].map((share) => usable[Math.floor(share * n)]);
}

/**
 * @param {string} id
 * @param {number} count
 * @param {number} value
 * @param {(value: number) => string} describe
 * @param {(value: number) => void} set
 */
function stepper(id, count, value, describe, set) {
  const text = make("span", {}, describe(value));
  const range = make("input", { id, type: "range", max: String(count - 1), value: String(value) });
  range.oninput = () => {
    text.textContent = describe(range.valueAsNumber);
    set(range.valueAsNumber);
  };
  return make("label", {}, text, range);
}

export class Axes {
  slice = 0;
  #colours = [0, 0, 0];
  /** @type {number | null} Set if one band is shown, in grey. */
  #band = null;
  #built = "";
  #onChange;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  get channels() {
    return this.#band === null ? [...this.#colours] : [this.#band, this.#band, this.#band];
  }

  clear() {
    this.#built = "";
    byId("axes").replaceChildren();
  }

  /**
   * Keeps the choice unless the axes have changed.
   * @param {Upload} upload
   * @param {number} slices
   */
  adapt(upload, slices) {
    const key = `${slices} ${upload.channels}`;
    if (key === this.#built) return;
    this.clear();
    this.#built = key;
    this.slice = Math.floor(slices / 2);
    this.#colours = firstChannels(upload);
    this.#band = null;
    if (isCube(upload)) this.#addBands(upload);
    if (slices === 1) return;
    const describe = (/** @type {number} */ slice) => `Slice ${slice} of 0 to ${slices - 1}`;
    byId("axes").append(
      stepper("slice", slices, this.slice, describe, (slice) => {
        this.slice = slice;
        this.#onChange();
      }),
    );
  }

  /** @param {Upload} upload */
  #addBands({ channels, wavelengths, wavelength_units = "", band_names }) {
    /** @type {(title: string) => (band: number) => string} */
    const describe = (title) => (band) => {
      const about = wavelengths?.[band]
        ? `${round(wavelengths[band], 4)} ${shortUnit(wavelength_units)}`
        : band_names?.[band];
      return about ? `${title} ${band} · ${about}` : `${title} ${band}`;
    };
    const colours = ["Red", "Green", "Blue"].map((colour, i) =>
      stepper(
        `band-${colour.toLowerCase()}`,
        channels,
        this.#colours[i],
        describe(`${colour}: band`),
        (band) => {
          this.#colours[i] = band;
          this.#onChange();
        },
      ),
    );
    let single = this.#colours[1];
    const grey = stepper("band", channels, single, describe("Band"), (band) => {
      this.#band = single = band;
      this.#onChange();
    });
    grey.hidden = true;
    const choice = make("fieldset", {
      id: "bands",
      className: "segments",
      ariaLabel: "Bands to show",
    });
    segments(choice, { colour: "Three bands", grey: "One band" }, (value) => {
      grey.hidden = value !== "grey";
      for (const colour of colours) colour.hidden = !grey.hidden;
      this.#band = grey.hidden ? null : single;
      this.#onChange();
    });
    byId("axes").append(choice, ...colours, grey);
  }
}
