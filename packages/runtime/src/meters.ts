const WINDOW_SECONDS = 10

/** A rate over the last ten seconds. It needs no timer, so an idle pipeline pays nothing for it. */
export class Throughput {
  bySecond = new Map<number, number>()

  add(count: number, nowMillis: number): void {
    const second = Math.floor(nowMillis / 1000)
    this.bySecond.set(second, (this.bySecond.get(second) ?? 0) + count)
    for (const past of this.bySecond.keys()) if (past < second - WINDOW_SECONDS) this.bySecond.delete(past)
  }

  /** The second that is under way is left out. */
  perSecond(nowMillis: number): number {
    const now = Math.floor(nowMillis / 1000)
    const counts = [...this.bySecond].filter(([second]) => second < now && second >= now - WINDOW_SECONDS)
    return counts.reduce((sum, [, count]) => sum + count, 0) / WINDOW_SECONDS
  }
}

export class Histogram {
  static readonly BOUNDS: ReadonlyArray<number> = [
    0.001,
    0.0025,
    0.005,
    0.01,
    0.025,
    0.05,
    0.1,
    0.25,
    0.5,
    1,
    2.5,
    10,
    Number.POSITIVE_INFINITY,
  ]
  /** For each bound, the values that were at most that and over the one before. */
  counts: Array<number> = Histogram.BOUNDS.map(() => 0)
  sum = 0

  add(value: number): void {
    const bucket = Histogram.BOUNDS.findIndex((bound) => value <= bound)
    this.counts[bucket] = (this.counts[bucket] ?? 0) + 1
    this.sum += value
  }
}
