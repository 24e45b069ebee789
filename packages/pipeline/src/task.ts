import type { CaptureTask } from "./capture.js"
import type { Collection } from "./collection.js"
import type { DerivationTask } from "./derivation/task.js"
import type { MaterializationTask } from "./materialization-task.js"

/** A capture, a derivation or a materialization. */
export type Task = CaptureTask | DerivationTask | MaterializationTask

export const writtenBy = (task: Task): Array<Collection> =>
  task._tag === "Capture" ? task.bindings.map(({ target }) => target) : task._tag === "Derivation" ? [task.target] : []

export const readBy = (task: Task): Array<Collection> =>
  task._tag === "Capture"
    ? []
    : (task._tag === "Derivation" ? task.transforms : task.bindings).map(({ source }) => source.collection)
