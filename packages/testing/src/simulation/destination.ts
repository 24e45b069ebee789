import { type Document, type Json, packKey } from "@tailrace/documents"
import {
  Fenced,
  guard,
  type MaterializationConnector,
  type OpenRequest,
  type ReadCheckpoint,
  type Transactor,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"

/** The two patterns of the materialization protocol that promise exactly once. */
export type Pattern = "authoritative" | "idempotent"

/** By binding, then by packed key. Delta updates are keyed by their place. */
export type Tables = ReadonlyArray<ReadonlyMap<string, Document>>

type Staged = ReadonlyArray<{
  readonly binding: number
  readonly truncate: boolean
  readonly rows: ReadonlyArray<readonly [key: string | null, document: Json]>
}>

/** A destination in memory, which outlives the runners that write to it. */
export class SimulatedDestination {
  /** Each state that a reader could have seen. */
  readonly history: Array<Tables> = [[]]
  private checkpoint: ReadCheckpoint | undefined
  private fence = 0
  private applied = 0

  constructor(private readonly pattern: Pattern) {}

  get tables(): Tables {
    return this.history.at(-1) ?? []
  }

  readonly connector: MaterializationConnector = {
    name: "simulated",
    config: Schema.Unknown,
    resource: Schema.Unknown,
    validate: ({ bindings }) =>
      Effect.succeed(
        bindings.map((_, index) => ({
          path: [String(index)],
          constrain: () => ({ type: "recommended", reason: "it fits" }),
        })),
      ),
    apply: () => Effect.succeed([]),
    delete: () => Effect.succeed([]),
    open: (request) => Effect.sync(() => this.open(request)),
  }

  private open({ bindings, state }: OpenRequest<unknown, unknown>): Transactor {
    const fence = ++this.fence
    const staging = state.space<readonly [number, Staged]>("staging")
    let staged: Staged = []
    const taken = (): Staged => {
      const all = staged
      staged = []
      return all
    }
    const common: Transactor = {
      load: (binding, keys) =>
        Effect.sync(() => {
          const table = applied(this.tables, staged)[binding]
          return keys.map((key) => table?.get(packKey(key))).filter((document) => document !== undefined)
        }),
      store: (writes) =>
        Effect.sync(() => {
          const plain = writes.map(({ binding, truncate, rows }) => ({
            binding,
            truncate,
            rows: rows.map(
              ({ key, document, deleted }) =>
                [bindings[binding]?.deltaUpdates ? null : packKey(key), deleted ? null : document] as const,
            ),
          }))
          staged = [...staged, ...plain]
        }),
    }
    if (this.pattern === "idempotent") {
      return {
        ...common,
        commit: () => guard(() => staging.set("", [(staging.get("")?.[0] ?? 0) + 1, taken()])),
        acknowledge: guard(() => {
          const [number = 0, writes = []] = staging.get("") ?? []
          if (number > this.applied) this.history.push(applied(this.tables, writes))
          this.applied = Math.max(this.applied, number)
        }),
      }
    }
    return {
      ...common,
      restored: { checkpoint: this.checkpoint },
      commit: (checkpoint) =>
        guard(() => {
          if (fence !== this.fence) throw new Fenced({ message: "a newer owner has opened the destination" })
          this.history.push(applied(this.tables, taken()))
          this.checkpoint = checkpoint
        }),
    }
  }
}

function applied(before: Tables, staged: Staged): Tables {
  const tables = [...before]
  for (const { binding, truncate, rows } of staged) {
    const table = new Map(truncate ? [] : tables[binding])
    for (const [key, document] of rows) {
      if (document !== null) table.set(key ?? String(table.size), document as Document)
      else if (key !== null) table.delete(key)
    }
    tables[binding] = table
  }
  return tables
}
