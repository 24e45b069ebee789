import {
  Capture,
  type CaptureTask,
  type MaterializationTask,
  type OnIncompatibleSchemaChange,
} from "@tailrace/pipeline"
import { collectionNameOf, collectionOfTable, type DiscoveredTable, postgresCapture } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { destinationAt } from "./destinations/index.js"
import type { UsageError } from "./usage-error.js"

/** All that a mirror's pipeline is made from, as plain data. */
export interface MirrorPlan {
  readonly source: string
  readonly destination: string
  /** Begins its tasks' names. */
  readonly prefix: string
  readonly tables: ReadonlyArray<DiscoveredTable>
  /** Those through which the source itself is filled. */
  readonly slots: ReadonlyArray<string>
  readonly failover: boolean
  readonly onError: "stop" | "reject"
  readonly onIncompatibleSchemaChange: OnIncompatibleSchemaChange
}

export const taskNames = (prefix: string): readonly [capture: string, copy: string] => [
  `${prefix}/source`,
  `${prefix}/destination`,
]

export const mirrorTasks = (plan: MirrorPlan): Effect.Effect<readonly [CaptureTask, MaterializationTask], UsageError> =>
  Effect.map(destinationAt(plan.destination), (destination) => {
    const { tables, slots, failover, onError, onIncompatibleSchemaChange } = plan
    const [captureName, copyName] = taskNames(plan.prefix)
    const copied = tables.map(
      (table) => [table, collectionOfTable(collectionNameOf(table), table, destination.containers)] as const,
    )
    const bindings = copied.map(([{ schema, table, definition }, target]) => ({
      resource: { schema, table, definition },
      target,
    }))
    const config = { url: Redacted.make(plan.source), rereadOnSchemaChange: true, onError, failover }
    const copy = destination.mirror(copyName, copied, { capture: captureName, slots })
    return [
      Capture.make(captureName, postgresCapture, { config, bindings }),
      { ...copy, onError, bindings: copy.bindings.map((binding) => ({ ...binding, onIncompatibleSchemaChange })) },
    ]
  })
