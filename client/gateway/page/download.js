// The button that filters the whole file and saves the result.

import { filter } from "./api.js";
import { withoutFlags } from "./controls.js";
import { byId, find, make, showProgress } from "./dom.js";
import { describeReport, sentence, size } from "./words.js";

const STAGES = {
  sending: "Sending the file…",
  filtering: "Filtering the whole file…",
  receiving: "Receiving the result…",
};
// Long enough for a browser to have read the result.
const RELEASE_MILLISECONDS = 60_000;

export class Download {
  #button = byId("download");
  #bar = find("download-progress", HTMLProgressElement);
  #status = byId("download-status");
  /** @type {import("./snippets.js").Job | null} */
  #job = null;
  /** @type {AbortController | null} */
  #running = null;

  constructor() {
    this.#button.onclick = () =>
      this.#running ? this.#running.abort() : this.#job && this.#run(this.#job);
  }

  /** @param {import("./snippets.js").Job | null} job */
  offer(job) {
    this.#job = job;
    this.#button.hidden = !job && !this.#running;
    this.#button.textContent = this.#running ? "Cancel" : `Download ${job?.output}`;
    if (!job && !this.#running) this.#status.textContent = "";
  }

  /** @param {import("./snippets.js").Job} job */
  async #run({ operation, chosen, files, output }) {
    this.#running = new AbortController();
    const { signal } = this.#running;
    this.offer(this.#job);
    /** @type {import("./api.js").OnProgress} */
    const onProgress = (stage, fraction) => {
      if (this.#status.textContent !== STAGES[stage]) this.#status.textContent = STAGES[stage];
      showProgress(this.#bar, fraction);
    };
    onProgress("sending", null);
    try {
      const values = Object.fromEntries(chosen.map(([{ name }, value]) => [name, value]));
      const { blob, report } = await filter(operation, { values, files, signal, onProgress });
      const href = URL.createObjectURL(blob);
      make("a", { href, download: output }).click();
      setTimeout(() => URL.revokeObjectURL(href), RELEASE_MILLISECONDS);
      const warnings = report.warnings.map((warning) =>
        sentence(withoutFlags(warning.replace(/^result\.\S+: /, ""))),
      );
      this.#status.textContent = [
        `Saved ${size(blob.size)}.`,
        describeReport(report, "the whole file"),
        ...warnings,
      ].join(" ");
    } catch (error) {
      const message =
        error instanceof Error ? error.message.replace(/^result\.\S+: /, "") : String(error);
      this.#status.textContent = signal.aborted
        ? "Cancelled."
        : sentence(`It failed: ${withoutFlags(message)}`);
    }
    this.#running = null;
    this.#bar.hidden = true;
    this.offer(this.#job);
  }
}
