// Joins the parts of the page: a change of any brings the others up to date.

import * as api from "./api.js";
import { Axes, filteredChannels, isCube } from "./axes.js";
import { Controls, withoutFlags } from "./controls.js";
import { byId, find, make, segments, showProgress } from "./dom.js";
import { Download } from "./download.js";
import { Latest } from "./latest.js";
import { SAMPLES } from "./samples.js";
import { SNIPPETS } from "./snippets.js";
import { plotSpectrum } from "./spectrum.js";
import { Viewer } from "./viewer.js";
import { describeFile, describeReport, sentence } from "./words.js";

/** @type {api.Upload | null} */
let upload = null;
let renewed = -Infinity;
let scheduled = false;

// An upload that is gone again so soon has not expired: the browser refuses the cookie.
const RENEWAL_MILLISECONDS = 1000;
const COPIED_MILLISECONDS = 1500;

const busy = find("busy", HTMLProgressElement);
const gain = find("gain", HTMLSelectElement);
const picker = find("picker", HTMLInputElement);
const controls = new Controls(await (await fetch("openapi.json")).json(), (role) =>
  role === "reading" ? send() : update(),
);
const axes = new Axes(update);
const download = new Download();
const viewer = new Viewer(update, (pixel) => {
  if (!upload || !isCube(upload)) return;
  viewer.probe = pixel;
  viewer.draw();
  update();
});
const mode = segments(
  byId("modes"),
  { split: "Split", before: "Before", after: "After", removed: "Removed" },
  (value) => {
    viewer.mode = value;
    byId("gain-field").hidden = value !== "removed";
    update();
  },
);
const language = segments(
  byId("languages"),
  Object.fromEntries(Object.keys(SNIPPETS).map((name) => [name, name])),
  update,
);
const lane = () => new Latest(fail, showBusy);
const lanes = {
  upload: lane(),
  overview: lane(),
  before: lane(),
  result: lane(),
  spectrum: lane(),
};

function showBusy() {
  const working = scheduled || Object.values(lanes).some(({ busy }) => busy);
  byId("view").ariaBusy = String(working);
  if (!working) busy.hidden = true;
}

/** @param {string} text An error or a warning, which names files by their fields. */
const forPeople = (text) =>
  sentence(withoutFlags(text)).replace(
    /^\w+(?=: )/,
    (field) => controls.source.files[field.toLowerCase()]?.name ?? field,
  );

/** @param {string} text */
function showProblem(text) {
  Object.assign(byId("problem"), { hidden: !text, textContent: text });
}

/**
 * @param {string} outcome
 * @param {string[]} [warnings]
 */
function showStatus(outcome, warnings = []) {
  byId("outcome").textContent = outcome;
  byId("warnings").replaceChildren(
    ...warnings.map((warning) => make("li", {}, `⚠ ${forPeople(warning)}`)),
  );
}

/** @param {unknown} error */
function fail(error) {
  const status = error instanceof api.ApiError ? error.status : 0;
  if (status === 404 && upload && performance.now() > renewed + RENEWAL_MILLISECONDS) return send();
  const message = error instanceof Error ? error.message : String(error);
  viewer.show("result");
  if (upload)
    return showStatus("This cannot be shown.", [
      status === 404 ? "the page needs its cookie" : message,
    ]);
  showStatus("");
  showProblem(forPeople(message));
  viewer.clear();
  // The message may ask for a setting, such as the array to read.
  const wanted = message.match(/--([a-z-]+)/)?.[1].replaceAll("-", "_");
  const field = document.getElementById(`set-${wanted}`);
  field?.closest("details")?.setAttribute("open", "");
  field?.focus();
}

/**
 * @param {api.Files} files
 * @param {Parameters<Controls["open"]>[1]} [preset]
 */
function open(files, preset = {}) {
  byId("welcome").hidden = true;
  byId("bench").hidden = false;
  byId("spectrum").hidden = true;
  byId("file-name").textContent = files.image.name;
  document.title = `${files.image.name} · hdfilter`;
  controls.open(files, preset);
  axes.clear();
  viewer.clear();
  send();
  byId("canvas").focus({ preventScroll: true });
}

/** Sends the files, in place of those that the gateway has. */
function send() {
  if (upload) api.forget(upload);
  upload = null;
  for (const each of Object.values(lanes)) each.cancel();
  showProblem("");
  showStatus("Reading the file…");
  download.offer(null);
  byId("file-facts").textContent = byId("snippet").textContent = "";
  lanes.upload.run(null, async (signal) => {
    showProgress(busy, null);
    upload = await api.keep({
      ...controls.source,
      signal,
      onProgress: (_, fraction) => showProgress(busy, fraction),
    });
    renewed = performance.now();
    byId("file-facts").textContent = describeFile(upload);
    controls.adapt(upload);
    update();
  });
  showBusy();
}

/** Many changes within one frame cost one refresh. */
function update() {
  if (scheduled) return;
  scheduled = true;
  showBusy();
  requestAnimationFrame(() => {
    if (upload) {
      offer(upload);
      refresh(upload);
    }
    scheduled = false;
    showBusy();
  });
}

/**
 * Offers the setting as a download and as code.
 * @param {api.Upload} upload
 */
function offer(upload) {
  const { operation, files } = controls;
  if (!upload.extension) controls.suggest("format", upload.shape.length === 3 ? "nii.gz" : "tif");
  const extension = controls.values("output").format ?? upload.extension;
  const output = `${files.image.name.replace(/(?<=.)\.[^.]+(\.gz)?$/, "")}-${operation}.${extension}`;
  const job = {
    operation,
    files,
    output,
    upload,
    chosen: controls.chosen("filter", "reading", "output"),
    token: api.hasToken(),
  };
  download.offer(job);
  byId("snippet").textContent = SNIPPETS[language.value](job);
}

/**
 * Fetches whichever pictures are out of date.
 * @param {api.Upload} upload
 */
function refresh(upload) {
  const setting = { upload, operation: controls.operation, values: controls.values("filter") };
  const shape = (setting.values.upsample && upload.guide_scale?.shape) || upload.shape;
  const [slices, height, width] = [1, 1, ...shape].slice(-3);
  axes.adapt(upload, slices);
  byId("canvas").classList.toggle("probing", isCube(upload));
  byId("spectrum").hidden = !isCube(upload);
  viewer.resize(width, height);
  const colour = upload.rgb || (upload.dtype === "uint8" && filteredChannels(upload).length <= 3);
  const look = { slice: axes.slice, channels: axes.channels, colour, gain: 1 };
  const { whole, visible } = viewer;

  for (const [name, area] of /** @type {const} */ ([
    ["overview", whole],
    ["before", visible],
  ])) {
    lanes[name].run([area, look, shape], async (signal) => {
      viewer.show(
        name,
        area,
        (await api.picture(setting, "before", area, look, { signal })).pixels,
      );
    });
  }
  const content = mode.value === "removed" ? "removed" : "after";
  const amplified = { ...look, gain: Number(gain.value) };
  lanes.result.run(
    [setting.operation, setting.values, content, visible, amplified],
    async (signal) => {
      showProgress(busy, null);
      /** @type {api.OnProgress} */
      const onProgress = (_, fraction) => showProgress(busy, fraction);
      const { pixels, report } = await api.picture(setting, content, visible, amplified, {
        signal,
        onProgress,
      });
      if ((mode.value === "removed") === (content === "removed"))
        viewer.show("result", visible, pixels);
      const all = visible.width === width && visible.height === height;
      const what = !all ? "the visible part" : slices > 1 ? "this slice" : "the picture";
      showStatus(describeReport(report, what), [...report.warnings, ...upload.warnings]);
    },
  );
  if (!isCube(upload)) return;
  viewer.probe ??= { x: Math.floor(0.6 * width), y: Math.floor(0.5 * height) };
  const pixel = viewer.probe;
  lanes.spectrum.run(
    [setting.operation, setting.values, pixel, look.slice, innerWidth],
    async (signal) => {
      plotSpectrum(upload, pixel, await api.spectrum(setting, pixel, look, signal));
    },
  );
}

gain.onchange = update;
byId("open").onclick = byId("drop").onclick = () => picker.click();
picker.onchange = () => {
  if (picker.files?.length) open({ image: picker.files[0] });
  picker.value = "";
};
addEventListener("dragover", (event) => {
  if (!event.dataTransfer?.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.add("dropping");
});
addEventListener("dragleave", () => document.body.classList.remove("dropping"));
for (const type of /** @type {const} */ (["drop", "paste"])) {
  document.addEventListener(type, (event) => {
    document.body.classList.remove("dropping");
    const image = ("clipboardData" in event ? event.clipboardData : event.dataTransfer)?.files[0];
    if (!image) return;
    event.preventDefault();
    open({ image });
  });
}
addEventListener("pagehide", () => upload && api.forget(upload));

byId("copy").onclick = async () => {
  const snippet = byId("snippet");
  try {
    await navigator.clipboard.writeText(snippet.textContent ?? "");
    byId("copy").textContent = "Copied";
  } catch {
    // Over plain HTTP, only loopback has the clipboard.
    getSelection()?.selectAllChildren(snippet);
    byId("copy").textContent = "Selected";
  }
  setTimeout(() => (byId("copy").textContent = "Copy"), COPIED_MILLISECONDS);
};

for (const { title, about, thumbnail, files, preset } of SAMPLES) {
  const button = make(
    "button",
    { type: "button" },
    make("canvas"),
    make("b", {}, title),
    make("span", {}, about),
  );
  button.onclick = async () => open(await files(), preset);
  byId("samples").append(button);
  thumbnail().then((canvas) => button.firstChild?.replaceWith(canvas));
}
