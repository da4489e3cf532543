// Keeps the page current. One round of requests runs at a time, and each reply has a limit, so a
// storm of traps costs the browser no more than a quiet day.

/** @typedef {(signal: AbortSignal) => Promise<void>} Round */

const PAUSE = 1500;
/** A tab in the background has only its title to keep current. */
const HIDDEN_PAUSE = 15_000;

/** @type {Round} */
let round = async () => {};
let running = new AbortController();
let timer = 0;

/** @param {Round} each It reports its own failures. */
export function repeat(each) {
  round = each;
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
}

/** Starts a round now. One that is under way is dropped, so that an old reply never follows a new one. */
export async function refresh() {
  running.abort();
  clearTimeout(timer);
  const { signal } = (running = new AbortController());
  try {
    await round(signal);
  } finally {
    if (!signal.aborted) timer = setTimeout(refresh, document.hidden ? HIDDEN_PAUSE : PAUSE);
  }
}
