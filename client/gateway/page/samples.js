// Files to try. All but the photograph are computed here, so they add nothing to the program.

import { clamp, toCanvas } from "./dom.js";

/**
 * @typedef {object} Sample
 * @property {string} title
 * @property {string} about
 * @property {() => Promise<HTMLCanvasElement>} thumbnail
 * @property {() => Promise<import("./api.js").Files>} files
 * @property {{operation?: string, values?: import("./api.js").Values}} [preset]
 */

/** Noise of nearly Gaussian shape and of sigma 1, the same every time. */
function noise() {
  let state = 1;
  const uniform = () => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647;
  };
  return () => (uniform() + uniform() + uniform() + uniform() - 2) * Math.sqrt(3);
}

/**
 * @param {number} width
 * @param {number} height
 * @param {(x: number, y: number) => number[]} colour At places from 0 to 1.
 */
function paint(width, height, colour) {
  const pixels = new ImageData(width, height);
  for (let i = 0; i < width * height; i++) {
    pixels.data.set([...colour((i % width) / width, Math.floor(i / width) / height), 255], 4 * i);
  }
  return toCanvas(pixels);
}

/**
 * @param {string} name
 * @param {HTMLCanvasElement} canvas
 * @returns {Promise<File>}
 */
const png = (name, canvas) =>
  new Promise((resolve) => canvas.toBlob((blob) => resolve(new File([blob ?? ""], name))));

/**
 * A NRRD file, which names its axes.
 * @param {string} name
 * @param {number[]} sizes Of three axes, the fastest first.
 * @param {string} kinds
 * @param {(a: number, b: number, c: number) => number} value At places from 0 to 1 along them.
 */
function nrrd(name, [first, second, third], kinds, value) {
  const samples = new Float32Array(first * second * third).map((_, i) =>
    value(
      (i % first) / first,
      (Math.floor(i / first) % second) / second,
      Math.floor(i / first / second) / third,
    ),
  );
  const fields = [
    "type: float",
    "dimension: 3",
    `sizes: ${first} ${second} ${third}`,
    `kinds: ${kinds}`,
  ];
  return new File(
    [["NRRD0004", ...fields, "encoding: raw", "endian: little", "\n"].join("\n"), samples],
    name,
  );
}

/** @param {number} sigma */
async function photograph(sigma) {
  const bitmap = await createImageBitmap(await (await fetch("page/coffee.webp")).blob());
  const context = new OffscreenCanvas(bitmap.width, bitmap.height).getContext("2d");
  if (!context) throw new Error("this browser has no canvas");
  context.drawImage(bitmap, 0, 0);
  const pixels = context.getImageData(0, 0, bitmap.width, bitmap.height);
  const random = noise();
  pixels.data.set(pixels.data.map((value, i) => (i % 4 === 3 ? value : value + sigma * random())));
  return toCanvas(pixels);
}

/**
 * Fields, a river and a road from above, as a reflectance at a place along the spectrum.
 * @type {(along: number, x: number, y: number) => number}
 */
function landscape(along, x, y) {
  const bump = (/** @type {number} */ at, /** @type {number} */ width) =>
    Math.exp(-(((along - at) / width) ** 2));
  if (Math.abs(y - 0.55 - 0.16 * Math.sin(7 * x) + 0.2 * x) < 0.035)
    return 0.05 + 0.16 * bump(0.3, 0.25);
  if (Math.abs(x - 0.2 - 0.25 * y) < 0.01) return 0.45 + 0.05 * along;
  const field = 7 * Math.floor(6 * x + 1.3 * y) + 13 * Math.floor(5 * y - 0.9 * x + 9);
  const cover = clamp(0.5 + 0.6 * Math.sin(field * field) + 0.05 * Math.sin(60 * x + 20 * y), 0, 1);
  const soil = 0.1 + 0.36 * along - 0.08 * bump(0.88, 0.04);
  const leaf = 0.07 + 0.17 * bump(0.53, 0.13) + 0.35 * bump(0.95, 0.1);
  return (cover * leaf + (1 - cover) * soil) * (1 + 0.2 * Math.cos(3 * field));
}

/**
 * Nested ellipsoids, as in the phantoms that test scanners.
 * @type {(x: number, y: number, z: number) => number}
 */
function phantom(x, y, z) {
  // Each has its centre, its radii and its brightness. The last that holds a point counts.
  const parts = [
    [0.5, 0.5, 0.5, 0.4, 0.46, 0.47, 900],
    [0.5, 0.5, 0.5, 0.365, 0.425, 0.43, 420],
    [0.4, 0.47, 0.5, 0.06, 0.19, 0.2, 160],
    [0.6, 0.47, 0.52, 0.05, 0.16, 0.22, 160],
    [0.5, 0.22, 0.45, 0.11, 0.07, 0.16, 600],
    [0.44, 0.77, 0.5, 0.025, 0.025, 0.08, 700],
    [0.56, 0.77, 0.55, 0.04, 0.04, 0.12, 540],
  ];
  const within = (/** @type {number[]} */ [cx, cy, cz, rx, ry, rz]) =>
    ((x - cx) / rx) ** 2 + ((y - cy) / ry) ** 2 + ((z - cz) / rz) ** 2 < 1;
  return parts.findLast(within)?.[6] ?? 40;
}

/**
 * A ball and a box on a floor, with the holes that a depth camera leaves.
 * @type {(x: number, y: number) => {depth: number, colour: number[], lost: boolean}}
 */
function room(x, y) {
  const ball = Math.hypot(1.5 * (x - 0.32), y - 0.56) / 0.27;
  const box = Math.max(Math.abs(x - 0.72) / 0.13, Math.abs(y - 0.5) / 0.3);
  const lost =
    Math.abs(ball - 1.02) < 0.05 ||
    Math.abs(box - 1) < 0.035 ||
    Math.sin(47 * x) * Math.sin(31 * y + 9 * x) > 0.95;
  const bulge = Math.sqrt(Math.max(0, 1 - ball * ball));
  if (ball < 1)
    return { lost, depth: 1.9 - 0.5 * bulge, colour: [170 + 70 * bulge, 70 + 40 * bulge, 50] };
  if (box < 1) return { lost, depth: 2.1 + 0.6 * (x - 0.72), colour: [40, 110, 190] };
  return y > 0.62
    ? { lost, depth: 4 - 3.5 * (y - 0.62), colour: [120, 105, 90] }
    : { lost, depth: 4, colour: [215, 215, 205] };
}

/** @type {(colour: (x: number, y: number) => number[]) => () => Promise<HTMLCanvasElement>} */
const thumbnail = (colour) => async () => paint(300, 200, colour);

/** @type {Sample[]} */
export const SAMPLES = [
  {
    title: "Photograph",
    about: "Grainy, as in poor light",
    thumbnail: () => photograph(0),
    files: async () => ({ image: await png("coffee.png", await photograph(20)) }),
  },
  {
    title: "Spectral cube",
    about: "48 noisy bands. Click for a spectrum",
    thumbnail: thumbnail((x, y) => [0.75, 0.5, 0.25].map((along) => 520 * landscape(along, x, y))),
    async files() {
      const random = noise();
      return {
        image: nrrd(
          "fields.nrrd",
          [48, 240, 160],
          "list domain domain",
          (...at) => landscape(...at) + 0.03 * random(),
        ),
      };
    },
  },
  {
    title: "Volume",
    about: "A scan of 40 slices",
    thumbnail: thumbnail((x, y) => Array(3).fill(phantom(1.5 * x - 0.25, y, 0.5) / 3.6)),
    async files() {
      const random = noise();
      return {
        image: nrrd(
          "phantom.nrrd",
          [160, 160, 40],
          "domain domain domain",
          (...at) => phantom(...at) + 70 * random(),
        ),
      };
    },
  },
  {
    title: "Depth with holes",
    about: "Filled under a colour guide",
    thumbnail: thumbnail((x, y) => (room(x, y).lost ? [70, 40, 80] : room(x, y).colour)),
    async files() {
      const random = noise();
      const depth = (/** @type {ReturnType<typeof room>} */ place) =>
        place.lost ? NaN : place.depth + 0.08 * random();
      return {
        image: nrrd("depth.nrrd", [1, 600, 400], "list domain domain", (_, x, y) =>
          depth(room(x, y)),
        ),
        guide: await png(
          "room.png",
          paint(600, 400, (x, y) => room(x, y).colour),
        ),
      };
    },
    preset: { operation: "bilateral", values: { fill: "true", sigma_space: "5" } },
  },
];
