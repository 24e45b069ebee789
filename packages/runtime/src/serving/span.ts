/** A change, by the stamp that compaction leaves it, and the offset that it was given. */
export interface Numbered {
  readonly time: number
  readonly index: number
  readonly offset: number
}

/** An entry of the index: which changes of one journal batch a partition holds. */
export type Span = {
  /** Its journal, as a place in the log's list of them. */
  readonly journal: number
  /** How far each of those journals had been read before this batch. */
  readonly from: ReadonlyArray<number>
  /** The journal offset after the batch. */
  readonly next: number
  /** The offset after its last record. */
  readonly end: number
  /** The latest publication in the partition so far, which rises even where journals' clocks differ. */
  readonly latest: number
  /** Four numbers for each run of neighbours: the steps from the last run in time, index and offset, and its length. */
  readonly runs: ReadonlyArray<number>
}

export function packRuns(changes: ReadonlyArray<Numbered>): Array<number> {
  const runs: Array<number> = []
  let last: Numbered = { time: 0, index: 0, offset: 0 }
  for (const change of changes) {
    const [time, index, offset] = [change.time - last.time, change.index - last.index, change.offset - last.offset]
    if (runs.length > 0 && time === 0 && index === 1 && offset === 1) runs.push((runs.pop() as number) + 1)
    else runs.push(time, index, offset, 1)
    last = change
  }
  return runs
}

export function unpackRuns(runs: ReadonlyArray<number>): Array<Numbered> {
  const changes: Array<Numbered> = []
  let [time, index, offset] = [0, 0, 0]
  for (let at = 0; at < runs.length; at += 4) {
    time += runs[at] as number
    index += runs[at + 1] as number
    offset += runs[at + 2] as number
    changes.push({ time, index, offset })
    for (let left = runs[at + 3] as number; left > 1; left--) changes.push({ time, index: ++index, offset: ++offset })
  }
  return changes
}
