/** A cell, for a message. */
export interface Witness {
  readonly text: string
  readonly line: number
}

/** The ways to read a column that all of its values allow so far. */
export class Readings<Way extends string> {
  /** The last value that ruled a way out. */
  narrowedBy: Witness | undefined
  /** By pair of ways: the first value that the two read differently. */
  private readonly disputes = new Map<string, Witness>()

  constructor(public ways: ReadonlyArray<Way>) {}

  /** The first value that these two ways read differently, if the column still allows both. */
  dispute(one: Way, other: Way): Witness | undefined {
    if (!this.ways.includes(one) || !this.ways.includes(other)) return undefined
    return this.disputes.get(`${one} ${other}`) ?? this.disputes.get(`${other} ${one}`)
  }

  /** Keeps the ways that can read the value, and gives what they read. If none can, all are kept. */
  narrow<Value>(witness: Witness, read: (way: Way) => Value | undefined, key: (value: Value) => string): Array<Value> {
    const results = this.ways.map(read)
    const values = results.filter((value) => value !== undefined)
    if (values.length > 0 && values.length < results.length) {
      this.ways = this.ways.filter((_, index) => results[index] !== undefined)
      this.narrowedBy = witness
    }
    for (let later = 1; later < values.length; later++) {
      for (let earlier = 0; earlier < later; earlier++) {
        if (key(values[earlier] as Value) === key(values[later] as Value)) continue
        const pair = `${this.ways[earlier]} ${this.ways[later]}`
        if (!this.disputes.has(pair)) this.disputes.set(pair, witness)
      }
    }
    return values
  }
}
