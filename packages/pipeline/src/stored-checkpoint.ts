import { Blocked } from "./failure.js"
import type { ReadCheckpoint } from "./source.js"

const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value)

const isPlace = (place: unknown): boolean =>
  Array.isArray(place) && place.map((part) => typeof part).join() === "string,number,number"

const isPosition = (position: unknown): boolean =>
  isRecord(position) &&
  typeof position.collection === "string" &&
  typeof position.backfill === "number" &&
  isRecord(position.journals) &&
  Object.values(position.journals).every(isPlace)

/** For what a destination gives back. A damaged checkpoint would pass for none, and its changes would count again. */
export const isReadCheckpoint = (value: unknown): value is ReadCheckpoint =>
  isRecord(value) && isRecord(value.reads) && Object.values(value.reads).every(isPosition)

export const damagedCheckpoint = (place: string): Blocked =>
  new Blocked({
    place,
    message: "this task's checkpoint is damaged",
    remedy: "Restore the destination from a backup; or delete the task's row here, empty its tables, and run again.",
  })
