import type { Difference } from "@tailrace/pipeline"

/** What verifying found out about one binding, or about a task as a whole. */
export interface Verdict {
  readonly task: string
  /** The table or index. */
  readonly resource: string | null
  /** `unsupported`: it can never be verified. `inconclusive`: it could not be just now. */
  readonly outcome: "equal" | "different" | "repaired" | "unsupported" | "inconclusive"
  /** Why it was not verified. */
  readonly reason: string | null
  /** How many rows were expected and compared. */
  readonly rows: number
  /** How many keys were left out, since their rejects were dropped. */
  readonly dropped: number
  readonly counts: Readonly<Record<Difference["kind"], number>>
  /** The first hundred of each kind. */
  readonly differences: ReadonlyArray<Difference>
}

const NAMED_PER_KIND = 100

/** Gathers one verdict, in bounded memory. */
export class Tally {
  rows = 0
  dropped = 0
  readonly counts = { missing: 0, extra: 0, different: 0, refused: 0, inFlight: 0 }
  private readonly differences: Array<Difference> = []

  constructor(
    private readonly task: string,
    private readonly resource: string | null,
  ) {}

  readonly report = (difference: Difference): void => {
    const count = ++this.counts[difference.kind]
    if (difference.kind !== "inFlight" && count <= NAMED_PER_KIND) this.differences.push(difference)
  }

  conclude(repairs: boolean): Verdict {
    if (this.differences.length === 0) return this.verdict("equal")
    return this.verdict(repairs && this.counts.refused === 0 ? "repaired" : "different")
  }

  verdict(outcome: Verdict["outcome"], reason: string | null = null): Verdict {
    const { task, resource, rows, dropped, counts, differences } = this
    return { task, resource, outcome, reason, rows, dropped, counts, differences }
  }
}
