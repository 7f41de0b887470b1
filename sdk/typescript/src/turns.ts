/** Lets so many calls be under way at once. The others wait in order. */
export class Turns {
  readonly #waiting = new Set<() => void>();

  constructor(private free: number) {}

  /** Takes a turn if one is free now. */
  tryTake(): boolean {
    return this.free > 0 && this.free-- > 0;
  }

  /** Waits for a turn, and gives false if the signal aborts first. */
  wait(signal: AbortSignal): Promise<boolean> {
    return new Promise((resolve) => {
      const wake = (): void => resolve(true);
      if (signal.aborted) return resolve(false);
      this.#waiting.add(wake);
      signal.addEventListener("abort", () => this.#waiting.delete(wake) && resolve(false));
    });
  }

  give(): void {
    const [next] = this.#waiting;
    if (this.#waiting.delete(next)) next();
    else this.free++;
  }
}

/** So many bodies are sealed, or fetched and opened, at a time in one call. */
const bodiesAtOnce = 8;

/** Works through a list a few at a time. After a failure, no more are started. */
export async function inParallel<T>(all: readonly T[], work: (each: T) => Promise<void>, atOnce = bodiesAtOnce): Promise<void> {
  let next = 0;
  async function worker(): Promise<void> {
    try {
      while (next < all.length) await work(all[next++]);
    } finally {
      next = all.length;
    }
  }
  await Promise.all(all.slice(0, atOnce).map(worker));
}
