import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import { lazily } from "./lazily.js"
import { dataDir, flag } from "./options.js"

const read = Command.make(
  "read",
  {
    collection: Args.text({ name: "collection" }),
    reduce: flag("reduce", "Print each key's current value, in key order, rather than every change."),
    follow: flag("follow", "Go on printing what is committed later."),
    dataDir,
  },
  lazily(() => import("../commands/read.js")),
).pipe(Command.withDescription("Print a collection's documents as JSON lines."))

export const operationCommands = [read] as const
