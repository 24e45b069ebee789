import type { Binding, Input, TriggerVariables, Write } from "@tailrace/pipeline"

type Counts = TriggerVariables["bindings"]

/** Microseconds as RFC 3339. The fixed width lets such times be compared as text. */
const formatTime = (micros: number): string =>
  `${new Date(Math.floor(micros / 1000)).toISOString().slice(0, -1)}${String(micros % 1000).padStart(3, "0")}Z`

function totalsOf(
  counts: Counts,
): Pick<TriggerVariables, "bindings" | "collection_names" | "resource_paths" | "row_count"> {
  const byPath = new Map<string, Counts[number]>()
  for (const count of counts) {
    byPath.set(count.resource_path, {
      ...count,
      row_count: count.row_count + (byPath.get(count.resource_path)?.row_count ?? 0),
    })
  }
  const bindings = [...byPath.values()]
  return {
    bindings,
    collection_names: [...new Set(bindings.map(({ collection }) => collection))],
    resource_paths: [...byPath.keys()],
    row_count: bindings.reduce((sum, { row_count }) => sum + row_count, 0),
  }
}

/** One announcement of both. It takes the later `run_id`, since the earlier may have been delivered before a crash. */
export const spanning = (earlier: TriggerVariables, later: TriggerVariables): TriggerVariables => ({
  ...later,
  ...totalsOf([...earlier.bindings, ...later.bindings]),
  flow_published_at_min: [earlier.flow_published_at_min, later.flow_published_at_min].sort()[0] as string,
  flow_published_at_max: [earlier.flow_published_at_max, later.flow_published_at_max].sort()[1] as string,
})

/** What one transaction took in and stored. */
export class TransactionSummary {
  private earliest = Number.POSITIVE_INFINITY
  private latest = 0
  private readonly rows = new Map<number, number>()

  constructor(readonly startedAtMillis: number) {}

  take(inputs: ReadonlyArray<Input>): void {
    for (const { publication } of inputs) {
      this.earliest = Math.min(this.earliest, publication.time)
      this.latest = Math.max(this.latest, publication.time)
    }
  }

  stored(writes: ReadonlyArray<Write>): void {
    for (const { binding, rows, truncate } of writes) {
      if (rows.length > 0 || truncate) this.rows.set(binding, (this.rows.get(binding) ?? 0) + rows.length)
    }
  }

  /** `undefined` if it changed nothing. */
  variables(
    bindings: ReadonlyArray<Binding>,
  ): Omit<TriggerVariables, "materialization_name" | "connector_image" | "run_id"> | undefined {
    if (this.rows.size === 0 || this.latest === 0) return undefined
    const counts = [...this.rows].map(([index, row_count]) => {
      const { collection, id } = bindings[index] as Binding
      return { collection: collection.name, resource_path: id, row_count }
    })
    return {
      ...totalsOf(counts),
      flow_published_at_min: formatTime(this.earliest),
      flow_published_at_max: formatTime(this.latest),
    }
  }
}
