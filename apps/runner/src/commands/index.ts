import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import { dataDir, pipelineFile, untilIdle } from "./options.js"

/** Loads a command's code only when it runs, so that no command waits for another's libraries. */
const lazily =
  <Input, E, R>(load: () => Promise<{ default: (input: Input) => Effect.Effect<void, E, R> }>) =>
  (input: Input): Effect.Effect<void, E, R> =>
    Effect.flatMap(Effect.promise(load), (loaded) => loaded.default(input))

const flag = (name: string, description: string): Options.Options<boolean> =>
  Options.withDescription(Options.boolean(name), description)

const run = Command.make(
  "run",
  { file: pipelineFile, dataDir, untilIdle },
  lazily(() => import("./run.js")),
).pipe(Command.withDescription("Apply a pipeline and run it until stopped."))

const mirror = Command.make(
  "mirror",
  {
    source: Args.text({ name: "source-url" }),
    destination: Args.text({ name: "dest-url" }),
    tables: Options.text("tables").pipe(
      Options.withDescription("The tables to copy, as a,b or schema.a. The default is every keyed table."),
      Options.optional,
    ),
    name: Options.text("name").pipe(
      Options.withDescription("Tells apart mirrors into one destination. The default is the source database's name."),
      Options.optional,
    ),
    drop: flag("drop", "Remove the mirror's slot, publication and state. The copied tables stay."),
    dataDir,
    untilIdle,
  },
  lazily(() => import("./mirror.js")),
).pipe(Command.withDescription("Keep a live copy of a Postgres database."))

const read = Command.make(
  "read",
  {
    collection: Args.text({ name: "collection" }),
    reduce: flag("reduce", "Print each key's current value, in key order, rather than every change."),
    follow: flag("follow", "Go on printing what is committed later."),
    dataDir,
  },
  lazily(() => import("./read.js")),
).pipe(Command.withDescription("Print a collection's documents as JSON lines."))

export const tailrace = Command.make("tailrace").pipe(
  Command.withDescription("Keeps other systems exactly in step with Postgres."),
  Command.withSubcommands([run, mirror, read]),
)
