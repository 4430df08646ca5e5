// The settings' controls. All come from the API's description, so a new flag appears by itself.

import { byId, make, segments } from "./dom.js";
import { capital, round, sentence } from "./words.js";

/**
 * @typedef {import("./api.js").Values} Values
 * @typedef {import("./api.js").Files} Files
 * @typedef {import("./api.js").Upload} Upload
 * @typedef {{low: number, first: number, high: number, unit: "one" | "noise" | "faint_edge"}} Slider
 * @typedef {{
 *   name: string, description: string, required: boolean,
 *   schema: {type: string, enum?: string[], default?: string | number | boolean},
 *   "x-flag": string, "x-value": string, "x-group": string, "x-slider"?: Slider,
 * }} Parameter
 * @typedef {{description: string, "x-flag": string}} FileField
 * @typedef {{
 *   operationId: string, summary: string, parameters: Parameter[],
 *   requestBody: {content: Record<string, {schema: {properties: Record<string, FileField>}}>},
 * }} Operation
 * @typedef {"filter" | "reading" | "output"} Role
 */

const SLIDER_STEPS = 100;
// These show beside the sliders, and all else under "More options".
const PROMINENT = ["despike", "fill", "guide"];
/** @type {Record<string, string>} */
const TITLES = {
  nlm: "Non-local means",
  dtype: "Type",
  target_psnr: "Target PSNR",
  pca_dims: "PCA dimensions",
};

/** @param {string} name */
const titleOf = (name) => TITLES[name] ?? capital(name.replaceAll("_", " "));

/**
 * Help is written for the command line, where `--axes` is what "Axes" is here.
 * @param {string} text
 */
export const withoutFlags = (text) =>
  text.replaceAll(/--([a-z][a-z-]+)/g, (_, flag) => `“${titleOf(flag.replaceAll("-", "_"))}”`);

export class Controls {
  /** @type {Record<string, Operation>} */
  #operations = {};
  #choice;
  /** @type {Record<string, Values>} By operation, or by role for those that all share. */
  #values = {};
  /** @type {Upload | null} */
  #upload = null;
  #onChange;
  /** @type {Files} */
  #files = {};

  /**
   * @param {{paths: Record<string, {post?: Operation}>}} api
   * @param {(role: Role) => void} onChange
   */
  constructor(api, onChange) {
    for (const { post } of Object.values(api.paths)) {
      if (post && post.operationId !== "info") this.#operations[post.operationId] = post;
    }
    const titles = Object.fromEntries(
      Object.keys(this.#operations).map((name) => [name, titleOf(name)]),
    );
    this.#onChange = onChange;
    this.#choice = segments(byId("operations"), titles, () => {
      this.#build();
      onChange("filter");
    });
  }

  get operation() {
    return this.#choice.value;
  }

  /** The files that the operation takes beside the image. */
  get fields() {
    const form = this.#operations[this.operation].requestBody.content["multipart/form-data"];
    return Object.fromEntries(
      Object.entries(form.schema.properties).filter(([name]) => name !== "image"),
    );
  }

  /** Those that the operation has a use for. */
  get files() {
    return Object.fromEntries(
      Object.entries(this.#files).filter(([name]) => name === "image" || name in this.fields),
    );
  }

  /** What to keep in the gateway, which serves every operation. */
  get source() {
    return { files: this.#files, values: this.#valuesOf("reading") };
  }

  /**
   * Starts again with other files.
   * @param {Files} files
   * @param {{operation?: string, values?: Values}} preset
   */
  open(files, { operation = Object.keys(this.#operations)[0], values }) {
    this.#files = files;
    this.#upload = null;
    this.#choice.value = operation;
    this.#values = { [operation]: { ...values } };
    this.#build();
  }

  /** @param {Upload} upload What the files turned out to hold. */
  adapt(upload) {
    const scales = (/** @type {Upload | null} */ of) =>
      JSON.stringify([of?.scale, of?.guide_scale]);
    if (scales(upload) === scales(this.#upload)) return;
    const larger = String(upload.guide_scale?.shape ?? upload.shape) !== String(upload.shape);
    for (const [name, { parameters }] of Object.entries(this.#operations)) {
      const values = this.#valuesOf(name);
      for (const parameter of parameters) {
        // A value in the units of other data means nothing here.
        if (parameter["x-slider"] && parameter["x-slider"].unit !== "one")
          delete values[parameter.name];
        if (parameter.name === "upsample") values.upsample = String(larger);
      }
    }
    this.#upload = upload;
    this.#build();
  }

  /**
   * Sets an output's parameter, unless the user has.
   * @param {string} name
   * @param {string} value
   */
  suggest(name, value) {
    const values = this.#valuesOf("output");
    if (values[name]) return;
    values[name] = value;
    this.#build();
  }

  /**
   * The parameters of these roles that differ from their defaults, or have none.
   * @param {Role[]} roles
   * @returns {[Parameter, string][]}
   */
  chosen(...roles) {
    return this.#parameters.flatMap((parameter) => {
      const value = this.#value(parameter);
      const idle = value === "" || value === String(parameter.schema.default);
      return idle || !roles.includes(this.#role(parameter)) ? [] : [[parameter, value]];
    });
  }

  /** @param {Role[]} roles */
  values(...roles) {
    return Object.fromEntries(this.chosen(...roles).map(([{ name }, value]) => [name, value]));
  }

  get #parameters() {
    return this.#operations[this.operation].parameters.filter((parameter) => {
      const field = this.#fieldOf(parameter);
      return parameter["x-group"] !== "Request" && (!field || field in this.#files);
    });
  }

  /**
   * The file whose reading the parameter is about, if that is not the image.
   * @param {Parameter} parameter
   */
  #fieldOf({ name }) {
    return Object.keys(this.fields).find((field) => name.startsWith(`${field}_`));
  }

  /**
   * @param {Parameter} parameter
   * @returns {Role}
   */
  #role(parameter) {
    if (parameter["x-group"] === "Input" || this.#fieldOf(parameter)) return "reading";
    return parameter["x-group"] === "Output" ? "output" : "filter";
  }

  /** @param {string} key */
  #valuesOf(key) {
    this.#values[key] ??= {};
    return this.#values[key];
  }

  /** @param {Parameter} parameter */
  #store(parameter) {
    const role = this.#role(parameter);
    return this.#valuesOf(role === "filter" ? this.operation : role);
  }

  /** @param {Parameter} parameter */
  #value(parameter) {
    const slider = parameter["x-slider"];
    const first = slider
      ? round(slider.first * this.#unit(slider), 2)
      : (parameter.schema.default ?? "");
    return this.#store(parameter)[parameter.name] ?? String(first);
  }

  /** @param {Slider} slider */
  #unit({ unit }) {
    const scale = ("guide" in this.fields && this.#upload?.guide_scale) || this.#upload?.scale;
    if (!scale) return 1;
    // Where there is no noise to go by, these shares of the range still have an effect to see.
    const peak = scale.peak || 1;
    const noise = Math.max(scale.noise, peak / 200);
    const edge = Math.sqrt(scale.channels || 1) * Math.max(1.5 * noise, peak / 20);
    return { one: 1, noise, faint_edge: edge }[unit];
  }

  #build() {
    const focused = document.activeElement?.id;
    byId("summary").textContent = `${this.#operations[this.operation].summary}.`;
    /** @type {Record<string, HTMLElement[]>} */
    const places = { main: [], more: [], reading: [], output: [] };
    for (const parameter of this.#parameters) {
      const role = this.#role(parameter);
      const { name } = parameter;
      const prominent =
        parameter["x-slider"] ||
        PROMINENT.includes(name) ||
        (name === "upsample" && "guide" in this.#files);
      places[role !== "filter" ? role : prominent ? "main" : "more"].push(this.#control(parameter));
    }
    for (const [name, field] of Object.entries(this.fields)) {
      places[PROMINENT.includes(name) ? "main" : "more"].push(this.#companion(name, field));
    }
    for (const [place, controls] of Object.entries(places))
      byId(`${place}-controls`).replaceChildren(...controls);
    if (focused) document.getElementById(focused)?.focus();
  }

  /** @param {Parameter} parameter */
  #control(parameter) {
    const { name, schema } = parameter;
    const id = `set-${name}`;
    const value = this.#value(parameter);
    const set = (/** @type {string} */ text) => {
      this.#store(parameter)[name] = text;
      this.#onChange(this.#role(parameter));
    };
    /** @type {HTMLElement[]} */
    let inputs;
    if (schema.type === "boolean") {
      const box = make("input", { id, type: "checkbox", checked: value === "true" });
      box.onchange = () => set(String(box.checked));
      inputs = [box];
    } else if (schema.enum) {
      const choices = schema.enum.map((choice) => new Option(choice));
      if (schema.default === undefined) choices.unshift(new Option("the input's", ""));
      const select = make("select", { id }, ...choices);
      select.value = value;
      select.onchange = () => set(select.value);
      inputs = [select];
    } else {
      const text = make("input", { id, type: "text", value, spellcheck: false });
      if (!parameter.required) text.placeholder = "default";
      text.onchange = () => set(text.value.replaceAll(/\s*,\s*/g, ",").trim());
      const slider = parameter["x-slider"];
      inputs = slider ? [text, this.#slider(name, slider, text, set)] : [text];
    }
    const help = make(
      "p",
      { id: `${id}-help`, className: "help" },
      sentence(withoutFlags(parameter.description)),
    );
    for (const input of inputs) input.setAttribute("aria-describedby", help.id);
    return make(
      "div",
      { className: "field" },
      make("label", { htmlFor: id }, titleOf(name)),
      ...inputs,
      help,
    );
  }

  /**
   * Equal steps along it multiply the value by equal factors.
   * @param {string} name
   * @param {Slider} slider
   * @param {HTMLInputElement} text
   * @param {(value: string) => void} set
   */
  #slider(name, slider, text, set) {
    const low = slider.low * this.#unit(slider);
    const span = Math.log(slider.high / slider.low);
    const range = make("input", {
      id: `slide-${name}`,
      type: "range",
      max: String(SLIDER_STEPS),
      ariaLabel: titleOf(name),
    });
    const follow = () => {
      range.valueAsNumber = Math.max(
        0,
        (SLIDER_STEPS * Math.log(parseFloat(text.value) / low)) / span || 0,
      );
      range.ariaValueText = text.value;
    };
    follow();
    text.addEventListener("change", follow);
    range.oninput = () => {
      text.value = range.ariaValueText = String(
        round(low * Math.exp((span * range.valueAsNumber) / SLIDER_STEPS), 3),
      );
      set(text.value);
    };
    return range;
  }

  /**
   * @param {string} name
   * @param {FileField} field
   */
  #companion(name, { description }) {
    const file = this.#files[name];
    const picker = make("input", { id: `pick-${name}`, type: "file", hidden: true });
    const button = make(
      "button",
      { id: `choose-${name}`, type: "button" },
      file ? `✕ ${file.name}` : "Choose…",
    );
    button.ariaLabel = `${file ? "Remove" : "Choose"} the ${titleOf(name).toLowerCase()}`;
    const set = (/** @type {File | undefined} */ chosen) => {
      if (chosen) this.#files[name] = chosen;
      else delete this.#files[name];
      this.#build();
      this.#onChange("reading");
    };
    button.onclick = () => (file ? set(undefined) : picker.click());
    picker.onchange = () => set(picker.files?.[0]);
    const help = make("p", { className: "help" }, `${description}.`);
    return make("div", { className: "field" }, make("b", {}, titleOf(name)), button, picker, help);
  }
}
