// Builds the page's elements. Text only ever enters them as text.

/**
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function find(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) throw new Error(`the page has no ${type.name} ${id}`);
  return element;
}

/** @param {string} id */
export const byId = (id) => find(id, HTMLElement);

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | boolean>} [properties]
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function make(tag, properties, ...children) {
  const element = document.createElement(tag);
  Object.assign(element, properties);
  element.append(...children);
  return element;
}

/**
 * Fills a fieldset with radio buttons, of which the first is chosen.
 * @param {HTMLElement} fieldset
 * @param {Record<string, string>} labels By value.
 * @param {(value: string) => void} onChoice
 * @returns {{value: string}} The choice, to read or to set.
 */
export function segments(fieldset, labels, onChoice) {
  const inputs = Object.entries(labels).map(([value, label], i) => {
    const input = make("input", { type: "radio", name: fieldset.id, value, checked: i === 0 });
    input.onchange = () => onChoice(value);
    fieldset.append(make("label", {}, input, make("span", {}, label)));
    return input;
  });
  return {
    get value() {
      return inputs.find((input) => input.checked)?.value ?? "";
    },
    set value(value) {
      for (const input of inputs) input.checked = input.value === value;
    },
  };
}

/**
 * @param {HTMLProgressElement} bar
 * @param {number | null} fraction Null if it is not known.
 */
export function showProgress(bar, fraction) {
  bar.hidden = false;
  if (fraction) bar.value = fraction;
  else bar.removeAttribute("value");
}

/** @param {ImageData} pixels */
export function toCanvas(pixels) {
  const canvas = make("canvas", { width: pixels.width, height: pixels.height });
  canvas.getContext("2d", { alpha: false })?.putImageData(pixels, 0, 0);
  return canvas;
}

/**
 * @param {number} value
 * @param {number} low
 * @param {number} high
 */
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
