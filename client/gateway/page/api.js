// The gateway's routes. Paths are relative, so a proxy can put the page under a prefix.

import { find } from "./dom.js";

/**
 * @typedef {Record<string, string>} Values Parameters, by name.
 * @typedef {Record<string, File>} Files By field.
 * @typedef {{shape: number[], channels: number, peak: number, noise: number}} Scale
 *
 * @typedef {object} Upload What `hdfilter info` tells, and what the controls go by.
 * @property {string} id
 * @property {string} format
 * @property {string} extension Empty for a format that is only read.
 * @property {string} dtype
 * @property {number[]} shape
 * @property {number} channels
 * @property {boolean} rgb
 * @property {number | string} [nodata]
 * @property {number} [alpha_channel]
 * @property {number[]} [pass_through_channels]
 * @property {string[]} [band_names]
 * @property {number[]} [wavelengths]
 * @property {string} [wavelength_units]
 * @property {Scale} scale
 * @property {Scale} [guide_scale]
 * @property {string[]} warnings
 *
 * @typedef {object} Report
 * @property {string} operation
 * @property {string} method
 * @property {{noise_summary: string}} parameters
 * @property {{psnr_db: number | string, rmse: number, peak: number}} error
 * @property {{compute_seconds: number}} timing
 * @property {{psnr_db: number | string}} [assessment]
 * @property {string} filled_pixels
 * @property {string} unfilled_pixels
 * @property {string[]} warnings
 *
 * @typedef {{x: number, y: number, width: number, height: number, step: number}} Area
 * @typedef {{slice: number, channels: number[], colour: boolean, gain: number}} Look
 * @typedef {{upload: Upload, operation: string, values: Values}} Setting
 * @typedef {(stage: "sending" | "filtering" | "receiving", fraction: number | null) => void} OnProgress
 *
 * @typedef {object} Call
 * @property {Values} [values]
 * @property {Files} [files]
 * @property {Record<string, string>} [headers]
 * @property {AbortSignal} [signal]
 * @property {OnProgress} [onProgress]
 */

const RETRIES = 3;
const RETRY_MILLISECONDS = 1000;
const POLL_MILLISECONDS = 250;
const CONTENTS = ["before", "after", "removed"];

export class ApiError extends Error {
  /**
   * @param {number} status 0 if there was no answer.
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem("token") !== null;

/** @returns {Record<string, string>} */
const authorization = () =>
  hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem("token")}` } : {};

/** @returns {Promise<boolean>} Whether the user gave one. */
function askForToken() {
  const dialog = find("token-dialog", HTMLDialogElement);
  const input = find("token", HTMLInputElement);
  dialog.returnValue = "";
  if (!dialog.open) dialog.showModal();
  input.select();
  return new Promise((resolve) => {
    const close = () => {
      if (dialog.returnValue) sessionStorage.setItem("token", input.value.trim());
      resolve(dialog.returnValue !== "");
    };
    dialog.addEventListener("close", close, { once: true });
  });
}

/** @param {XMLHttpRequest} request */
const parse = (request) => JSON.parse(new TextDecoder().decode(request.response));

/**
 * One try. Only XMLHttpRequest tells how far an upload is.
 * @param {string} path
 * @param {Call} call
 * @returns {Promise<XMLHttpRequest>}
 */
function send(path, { values, files, headers, signal, onProgress }) {
  signal?.throwIfAborted();
  const request = new XMLHttpRequest();
  const id = crypto.getRandomValues(new Uint32Array(2)).join("-");
  request.open("POST", `${path}?${new URLSearchParams(values)}`);
  request.responseType = "arraybuffer";
  for (const [name, value] of Object.entries({
    ...headers,
    ...authorization(),
    "X-Request-Id": id,
  })) {
    request.setRequestHeader(name, value);
  }
  const form = new FormData();
  for (const [field, file] of Object.entries(files ?? {})) form.append(field, file);

  const waiting = () => request.readyState === XMLHttpRequest.OPENED;
  const poll = async () => {
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
    if (!waiting()) return;
    const fraction = await fetch("page/progress", {
      headers: { ...authorization(), "Hdfilter-Request": id },
    })
      .then((response) => response.json())
      .catch(() => null);
    if (waiting() && typeof fraction === "number") onProgress?.("filtering", fraction);
    poll();
  };
  if (onProgress) {
    request.upload.onprogress = ({ loaded, total }) => onProgress("sending", loaded / total);
    request.upload.onload = () => onProgress("filtering", null);
    request.onprogress = ({ loaded, total }) =>
      onProgress("receiving", total ? loaded / total : null);
    poll();
  }
  return new Promise((resolve, reject) => {
    request.onload = () => resolve(request);
    request.onabort = () => reject(signal?.reason);
    request.onerror = () =>
      reject(new ApiError(0, "the gateway does not answer: check that it runs"));
    signal?.addEventListener("abort", () => request.abort());
    request.send(files ? form : null);
  });
}

/**
 * Asks for the token if that is needed, and waits a little for a gateway that is busy.
 * @param {string} path
 * @param {Call} call
 */
async function post(path, call) {
  for (let tries = 0; ; tries++) {
    const request = await send(path, call);
    const { status } = request;
    if (status === 200) return request;
    if (status === 401 && (await askForToken())) continue;
    if (status === 429 && tries < RETRIES) {
      await new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS));
      continue;
    }
    const own = request.getResponseHeader("Content-Type") === "application/json";
    throw new ApiError(
      status,
      own ? parse(request).error : `a proxy answered with the status ${status}`,
    );
  }
}

/**
 * @param {XMLHttpRequest} request
 * @returns {Report}
 */
const reportOf = (request) => JSON.parse(request.getResponseHeader("Hdfilter-Report") ?? "null");

/**
 * @param {Upload} upload
 * @param {string} content
 * @param {Area} area
 * @param {Look} look
 */
function viewHeaders(
  upload,
  content,
  { x, y, width, height, step },
  { slice, channels, colour, gain },
) {
  const view = [
    CONTENTS.indexOf(content),
    slice,
    y,
    x,
    height,
    width,
    step,
    ...channels,
    +colour,
    gain,
  ];
  return { "Hdfilter-Upload": upload.id, "Hdfilter-View": view.join() };
}

/**
 * @param {Call} call
 * @returns {Promise<Upload>}
 */
export const keep = async (call) => parse(await post("page/upload", call));

/** @param {Upload} upload */
export function forget(upload) {
  const headers = { ...authorization(), "Hdfilter-Upload": upload.id };
  // If this fails, the upload expires.
  fetch("page/upload", { method: "DELETE", headers, keepalive: true }).catch(() => {});
}

/**
 * @param {Setting} setting
 * @param {string} content "before", "after" or "removed".
 * @param {Area} area
 * @param {Look} look
 * @param {Call} call
 */
export async function picture({ upload, operation, values }, content, area, look, call) {
  const headers = viewHeaders(upload, content, area, look);
  const request = await post(`page/picture/${operation}`, { ...call, values, headers });
  const width = Math.ceil(area.width / area.step);
  return {
    pixels: new ImageData(new Uint8ClampedArray(request.response), width),
    report: reportOf(request),
  };
}

/**
 * @param {Setting} setting
 * @param {{x: number, y: number}} pixel
 * @param {Look} look
 * @param {AbortSignal} signal
 * @returns {Promise<Record<"before" | "after", (number | string)[]>>} A missing sample is "NaN".
 */
export async function spectrum({ upload, operation, values }, pixel, look, signal) {
  const headers = viewHeaders(upload, "after", { ...pixel, width: 1, height: 1, step: 1 }, look);
  return parse(await post(`page/spectrum/${operation}`, { values, headers, signal }));
}

/**
 * The whole result, from the public API.
 * @param {string} operation
 * @param {Call} call
 */
export async function filter(operation, call) {
  const request = await post(`v1/${operation}`, call);
  return { blob: new Blob([request.response]), report: reportOf(request) };
}
