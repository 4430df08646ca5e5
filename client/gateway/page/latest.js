// Keeps up with a control that moves faster than the gateway answers.

// A job that is quicker than this ends, so the picture follows a slider. A slower one is cancelled.
const PATIENCE_MILLISECONDS = 300;

/** Runs one job at a time, and of those that wait only the last. */
export class Latest {
  #key = "";
  /** @type {((signal: AbortSignal) => Promise<void>) | null} */
  #next = null;
  /** @type {{controller: AbortController, start: number} | null} */
  #running = null;
  #onIdle;
  #onError;

  /**
   * @param {(error: unknown) => void} onError
   * @param {() => void} onIdle
   */
  constructor(onError, onIdle) {
    this.#onError = onError;
    this.#onIdle = onIdle;
  }

  get busy() {
    return this.#running !== null;
  }

  /**
   * Does nothing if the last job had the same inputs.
   * @param {unknown} inputs
   * @param {(signal: AbortSignal) => Promise<void>} job
   */
  run(inputs, job) {
    const key = JSON.stringify(inputs);
    if (key === this.#key) return;
    this.#key = key;
    this.#next = job;
    const running = this.#running;
    if (running)
      setTimeout(
        () => running.controller.abort(),
        running.start + PATIENCE_MILLISECONDS - performance.now(),
      );
    else this.#work();
  }

  cancel() {
    this.#key = "";
    this.#next = null;
    this.#running?.controller.abort();
  }

  async #work() {
    while (this.#next) {
      const job = this.#next;
      const controller = new AbortController();
      this.#next = null;
      this.#running = { controller, start: performance.now() };
      try {
        await job(controller.signal);
      } catch (error) {
        if (controller.signal.aborted || this.#next) continue;
        this.#key = "";
        this.#onError(error);
      }
    }
    this.#running = null;
    this.#onIdle();
  }
}
