// The plot of one pixel's spectrum.

import { filteredChannels } from "./axes.js";
import { byId, find } from "./dom.js";
import { round, shortUnit } from "./words.js";

const MARGIN = { left: 52, right: 8, top: 8, bottom: 20 };

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {string} [text]
 */
function shape(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.textContent = text;
  return element;
}

/**
 * Maps the finite ones of `values` to the screen, with round ticks.
 * @param {number[]} values
 * @param {number} from
 * @param {number} to
 * @param {number} most Ticks.
 */
function axis(values, from, to, most) {
  const finite = values.filter(Number.isFinite);
  const low = finite.reduce((a, b) => Math.min(a, b), finite[0] ?? 0);
  const span = finite.reduce((a, b) => Math.max(a, b), low) - low || 1;
  const power = 10 ** Math.floor(Math.log10(span / most));
  const step = power * ([1, 2, 5].find((factor) => span / (factor * power) <= most) ?? 10);
  const ticks = Array.from({ length: most + 1 }, (_, i) =>
    round((Math.ceil(low / step) + i) * step, 12),
  );
  return {
    ticks: ticks.filter((tick) => tick <= low + span),
    place: (/** @type {number} */ value) => from + ((to - from) * (value - low)) / span,
  };
}

/**
 * Bands that are missing or not filtered leave gaps.
 * @param {import("./api.js").Upload} upload
 * @param {{x: number, y: number}} pixel
 * @param {Record<"before" | "after", (number | string)[]>} spectra
 */
export function plotSpectrum(upload, pixel, spectra) {
  const plot = find("plot", SVGSVGElement);
  const { width, height } = plot.getBoundingClientRect();
  const filtered = new Set(filteredChannels(upload));
  const [before, after] = [spectra.before, spectra.after].map((values) =>
    values.map((value, band) => (filtered.has(band) ? Number(value) : NaN)),
  );
  const places = upload.wavelengths ?? [...before.keys()];
  const x = axis(
    places,
    MARGIN.left,
    width - MARGIN.right,
    Math.min(places.length - 1, Math.ceil(width / 90)),
  );
  const y = axis([...before, ...after], height - MARGIN.bottom, MARGIN.top, 4);
  /** @param {number[]} values */
  const line = (values) => {
    const steps = values.map((value, i) => {
      if (Number.isNaN(value)) return "";
      // The bands of two detectors may overlap, and then the wavelengths turn back.
      const onward = (places[i] - places[i - 1]) * (places[places.length - 1] - places[0]) > 0;
      const joined = onward && Number.isFinite(values[i - 1]);
      return `${joined ? "L" : "M"}${x.place(places[i])} ${y.place(value)}`;
    });
    return steps.join("");
  };
  plot.replaceChildren(
    ...y.ticks.flatMap((tick) => [
      shape("path", {
        class: "grid",
        d: `M${MARGIN.left} ${y.place(tick)}H${width - MARGIN.right}`,
      }),
      shape(
        "text",
        { x: MARGIN.left - 6, y: y.place(tick) + 4, "text-anchor": "end" },
        String(tick),
      ),
    ]),
    ...x.ticks.map((tick) =>
      shape("text", { x: x.place(tick), y: height - 4, "text-anchor": "middle" }, String(tick)),
    ),
    shape("path", { class: "before", d: line(before) }),
    shape("path", { class: "after", d: line(after) }),
  );
  const unit = shortUnit(upload.wavelength_units ?? "");
  const along = upload.wavelengths ? `wavelength${unit && ` in ${unit}`}` : "band";
  byId("spectrum-title").textContent = `Column ${pixel.x}, row ${pixel.y}, by ${along}`;
}
