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
