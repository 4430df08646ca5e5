// The setting as a line for the shell or for Python.

/**
 * @typedef {object} Job
 * @property {string} operation
 * @property {[import("./controls.js").Parameter, string][]} chosen
 * @property {import("./api.js").Files} files
 * @property {string} output The result's name.
 * @property {import("./api.js").Upload} upload
 * @property {boolean} token Whether the gateway asks for one.
 */

/** @param {string} word */
const quote = (word) =>
  /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;

/**
 * A name that starts with a dash would be taken for a flag.
 * @param {string} name
 */
const path = (name) => (name.startsWith("-") ? `./${name}` : name);

/** @param {Job} job */
function cli({ operation, chosen, files: { image, ...companions }, output }) {
  const words = ["hdfilter", operation, path(image.name), path(output)];
  for (const [field, file] of Object.entries(companions))
    words.push(`--${field.replaceAll("_", "-")}`, path(file.name));
  for (const [{ name, schema, "x-flag": flag }, value] of chosen) {
    // The output's name tells the format, and the command line always keeps the location.
    if (name === "format" || name === "keep_location") continue;
    if (schema.type === "boolean") words.push(flag);
    else words.push(...(value.startsWith("-") ? [`${flag}=${value}`] : [flag, value]));
  }
  return words.map(quote).join(" ");
}

/** @param {Job} job */
function curl({ operation, chosen, files, output, token }) {
  const url = new URL(`v1/${operation}`, location.href);
  url.search = chosen
    .map(([{ name }, value]) => `${name}=${encodeURIComponent(value).replaceAll("%2C", ",")}`)
    .join("&");
  // curl has a quoting of its own for the names in a form.
  const inForm = (/** @type {string} */ name) =>
    /[,;"\\]|^\s|\s$/.test(name) ? `"${name.replaceAll(/["\\]/g, "\\$&")}"` : name;
  const body =
    Object.keys(files).length === 1
      ? ["--data-binary", `@${path(files.image.name)}`]
      : Object.entries(files).flatMap(([field, file]) => [
          "-F",
          `${field}=@${inForm(path(file.name))}`,
        ]);
  const words = [...body, url.href, "-o", path(output)].map(quote);
  return [
    "curl",
    "--fail-with-body",
    ...(token ? ['-H "Authorization: Bearer $TOKEN"'] : []),
    ...words,
  ].join(" ");
}

/** @param {string} value */
function literal(value) {
  if (value === "true" || value === "false") return value === "true" ? "True" : "False";
  const pieces = value.split(",");
  if (pieces.every((piece) => /^-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(piece))) {
    const numbers = pieces.map(Number).join(", ");
    return pieces.length > 1 ? `[${numbers}]` : numbers;
  }
  return JSON.stringify(value);
}

/**
 * Python takes arrays, so what the file said of its samples becomes arguments.
 * @param {Job} job
 */
function python({ operation, chosen, files, upload }) {
  const words = Object.keys(files).map((field) =>
    field === "image" ? field : `${field}=${field}`,
  );
  for (const [{ name, "x-group": group }, value] of chosen) {
    const ofFiles = group === "Input" || group === "Output" || /_(axes|variable|pages)$/.test(name);
    if (!ofFiles || name === "dtype") words.push(`${name}=${literal(value)}`);
  }
  if (upload.shape.length === 3 && upload.channels === 1) words.push("channel_axis=None");
  if (upload.shape.length === 1 && upload.channels > 1) words.push("channel_axis=-1");
  if (typeof upload.nodata === "number") words.push(`nodata=${upload.nodata}`);
  if (upload.alpha_channel !== undefined) words.push(`alpha_channel=${upload.alpha_channel}`);
  if (upload.pass_through_channels)
    words.push(`pass_through_channels=[${upload.pass_through_channels.join(", ")}]`);
  return `result = hdfilter.${operation}(${words.join(", ")})`;
}

/** @type {Record<string, (job: Job) => string>} */
export const SNIPPETS = { CLI: cli, curl, Python: python };
