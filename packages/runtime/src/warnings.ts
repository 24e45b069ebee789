import { createHash } from "node:crypto"
import type { WarningReport } from "@tailrace/admin"
import { explain, type Failure, type TaskWarnings, type Warning } from "@tailrace/pipeline"
import type { StoreService } from "@tailrace/store"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { type Manifest, type StoredWarning, updateManifest } from "./manifest.js"

// Standing warnings are kept in the manifest, so every process sees them, and so does `status` with no runner.

/** On Kafka the manifest is one record, of 1 MB at most. */
const MAX_WARNINGS_OF_A_TASK = 200
const MAX_TEXT_LENGTH = 800

const OVERFLOW_TOPIC = "overflow"
const OVERFLOW: Warning = {
  message: `it had more than ${MAX_WARNINGS_OF_A_TASK} warnings, and the others are only in the log`,
  remedy: "Read them there, and acknowledge this one.",
}

const shortened = (text: string): string =>
  text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH).toWellFormed()}…` : text

const idOf = (task: string, topic: string, { place, message }: Warning): string =>
  createHash("sha256")
    .update(JSON.stringify([task, topic, place, message]))
    .digest("hex")
    .slice(0, 8)

const recordOf = (task: string, topic: string, warning: Warning, now: number): StoredWarning => ({
  id: idOf(task, topic, warning),
  task,
  topic,
  place: warning.place === undefined ? null : shortened(warning.place),
  message: shortened(warning.message),
  remedy: warning.remedy === undefined ? null : shortened(warning.remedy),
  since: new Date(now).toISOString(),
  acknowledged: false,
})

/** One task's warnings, starting from those in `manifest`. */
export function warningsOf(store: StoreService, task: string, manifest: Manifest): TaskWarnings {
  const idsByTopic = new Map<string, string>()
  const signature = (ids: ReadonlyArray<string>): string => [...new Set(ids)].sort().join()
  const own = manifest.warnings.filter((warning) => warning.task === task)
  for (const { topic } of own)
    idsByTopic.set(topic, signature(own.flatMap((warning) => (warning.topic === topic ? warning.id : []))))

  /** Adds those that are not there, once the topic has lost those that do not stay. */
  const update = (
    topic: string,
    warnings: ReadonlyArray<Warning>,
    stays: (stored: StoredWarning) => boolean,
  ): Effect.Effect<void, Failure> =>
    Effect.gen(function* () {
      const now = yield* Clock.currentTimeMillis
      let added: ReadonlyArray<Warning> = []
      yield* updateManifest(store, (current) => {
        const kept = current.warnings.filter((each) => each.task !== task || each.topic !== topic || stays(each))
        const known = new Set(kept.map(({ id }) => id))
        const isNew = (id: string): boolean => known.size < known.add(id).size
        added = warnings.filter((warning) => isNew(idOf(task, topic, warning)))
        const room = Math.max(0, MAX_WARNINGS_OF_A_TASK - kept.filter((each) => each.task === task).length)
        const records = added.slice(0, room).map((warning) => recordOf(task, topic, warning, now))
        if (added.length <= room) return { warnings: [...kept, ...records] }
        const overflow = recordOf(task, OVERFLOW_TOPIC, OVERFLOW, now)
        return { warnings: [...kept.filter(({ id }) => id !== overflow.id), ...records, overflow] }
      })
      for (const warning of added) yield* Effect.logWarning(explain("", warning))
    })

  return {
    raise: (topic, warning) =>
      Effect.suspend(() => {
        idsByTopic.set(topic, "raised")
        return update(topic, [warning], ({ acknowledged }) => !acknowledged)
      }),
    report: (topic, warnings) =>
      Effect.suspend(() => {
        const ids = warnings.map((warning) => idOf(task, topic, warning))
        if ((idsByTopic.get(topic) ?? "") === signature(ids)) return Effect.void
        return Effect.map(
          update(topic, warnings, ({ id }) => ids.includes(id)),
          () => void (ids.length === 0 ? idsByTopic.delete(topic) : idsByTopic.set(topic, signature(ids))),
        )
      }),
  }
}

/** A task's warnings that nobody has acknowledged, oldest first. */
export const standingWarnings = ({ warnings }: Manifest, task: string): Array<WarningReport> =>
  warnings
    .filter((warning) => warning.task === task && !warning.acknowledged)
    .map(({ id, place, message, remedy, since }) => ({ id, place, message, remedy, since }))

/** Acknowledges the standing warnings with these ids, or all if there are none. Gives how many. */
export const acknowledgeWarnings = (store: StoreService, ids: ReadonlyArray<string>): Effect.Effect<number, Failure> =>
  Effect.suspend(() => {
    let count = 0
    const isChosen = ({ id, acknowledged }: StoredWarning): boolean =>
      !acknowledged && (ids.length === 0 || ids.includes(id))
    const updated = updateManifest(store, ({ warnings }) => {
      count = warnings.filter(isChosen).length
      return { warnings: warnings.map((warning) => (isChosen(warning) ? { ...warning, acknowledged: true } : warning)) }
    })
    return Effect.map(updated, () => count)
  })
