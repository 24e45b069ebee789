import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import { lazily } from "./lazily.js"
import { dataDir, flag, untilIdle } from "./options.js"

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
  lazily(() => import("../commands/mirror.js")),
).pipe(Command.withDescription("Keep a live copy of a Postgres database."))

export const databaseCommands = [mirror] as const
