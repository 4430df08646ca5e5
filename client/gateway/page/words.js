// Files and reports in plain words.

/** @typedef {import("./api.js").Report} Report */

/**
 * @param {number} value
 * @param {number} digits
 */
export const round = (value, digits) => Number(value.toPrecision(digits));

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {string} text */
export const sentence = (text) => capital(text) + (/[.?]$/.test(text) ? "" : ".");

/** @param {string} unit Of wavelengths, as a file spells it. */
export const shortUnit = (unit) => unit.replace(/^nanomet\w+$/i, "nm").replace(/^micro\w+$/i, "µm");

/** @param {number} seconds */
const duration = (seconds) =>
  seconds < 0.995 ? `${round(1000 * seconds, 2)} ms` : `${round(seconds, 2)} s`;

/** @param {number} bytes */
export const size = (bytes) =>
  bytes < 1e6 ? `${round(bytes / 1e3, 2)} kB` : `${round(bytes / 1e6, 2)} MB`;

/** @param {import("./api.js").Upload} upload */
export function describeFile({ format, shape, channels, rgb, dtype }) {
  const depth = rgb ? "colour" : channels === 1 ? "one channel" : `${channels} channels`;
  return [format, [...shape].reverse().join(" × "), depth, dtype].join(" · ");
}

/**
 * @param {Report} report
 * @param {string} what What was filtered, such as "the visible part".
 */
export function describeReport(
  { operation, method, timing, error, parameters, assessment, ...counts },
  what,
) {
  const sentences = [`Filtered ${what} in ${duration(timing.compute_seconds)}.`];
  if (operation === "denoise") {
    if (parameters.noise_summary)
      sentences.push(sentence(`What it found: ${parameters.noise_summary}`));
  } else if (typeof error.psnr_db === "number") {
    const share = round((100 * error.rmse) / error.peak, 2);
    sentences.push(
      `It differs from the exact filter by about ${share}% of the data's range (${error.psnr_db.toFixed(0)} dB).`,
    );
  } else {
    sentences.push(
      method === "exact"
        ? "This is the exact filter."
        : "It equals the exact filter where it was checked.",
    );
  }
  if (typeof assessment?.psnr_db === "number") {
    sentences.push(
      `Against the clean image it has an estimated PSNR of ${assessment.psnr_db.toFixed(1)} dB.`,
    );
  }
  const [filled, left] = [counts.filled_pixels, counts.unfilled_pixels].map(Number);
  if (filled + left > 0) {
    sentences.push(
      `It filled ${filled.toLocaleString("en")} missing pixels and left ${left.toLocaleString("en")}.`,
    );
  }
  return sentences.join(" ");
}
