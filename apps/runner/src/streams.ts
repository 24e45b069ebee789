import type { Writable } from "node:stream"
import * as Context from "effect/Context"

export type Stream = Writable & { readonly isTTY?: boolean; readonly rows?: number; readonly columns?: number }

/** Where a command writes: data to `stdout`, logs and progress to `stderr`. They are the process's own by default. */
export class Streams extends Context.Reference<Streams>()("tailrace/Streams", {
  defaultValue: (): { readonly stdout: Stream; readonly stderr: Stream } => process,
}) {}
