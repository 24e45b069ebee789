import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import { parseDuration } from "@tailrace/pipeline"
import type * as Option from "effect/Option"
import { lazily } from "./lazily.js"
import { dataDir, destinationUrl, flag, json, parsed, pipelineFile, runOptions, storeOptions, text } from "./options.js"

const postgresUrl = (name: string): Args.Args<string> =>
  Args.withDescription(Args.text({ name }), "postgres://user:password@host:port/database.")
const sourceUrl = postgresUrl("source-url")

const mirror = Command.make(
  "mirror",
  {
    source: sourceUrl,
    destination: destinationUrl,
    tables: text("tables", "a,b", "The tables to copy, as a,b or schema.a. The default is every keyed table.").pipe(
      Options.optional,
    ),
    name: text(
      "name",
      "NAME",
      "Tells apart mirrors into one destination. The default is the source database's name.",
    ).pipe(Options.optional),
    failover: flag("failover", "Have Postgres 17 and later keep the mirror's slot on their standbys too."),
    drop: flag("drop", "Remove the mirror's slot, publication and state. The copied tables stay."),
    verify: flag("verify", "Compare the copy with the source instead of copying, and exit with 1 if they differ."),
    repair: flag("repair", "With --verify: mend the differences."),
    json: flag("json", "With --verify: print JSON."),
    onIncompatibleSchemaChange: Options.choice("on-incompatible-schema-change", [
      "abort",
      "backfill",
      "disableBinding",
    ]).pipe(
      Options.withDescription("What to do when a column's copy cannot take its new type. The default is abort."),
      Options.withDefault("abort" as const),
    ),
    onError: Options.choice("on-error", ["stop", "reject"]).pipe(
      Options.withDescription("Whether a row that cannot be copied stops the mirror (the default), or is set aside."),
      Options.withDefault("stop" as const),
    ),
    ...runOptions,
  },
  lazily(() => import("../commands/mirror.js")),
).pipe(Command.withDescription("Keep a live copy of a Postgres database."))

const optionalText = (...described: Parameters<typeof text>): Options.Options<Option.Option<string>> =>
  Options.optional(text(...described))

const apply = Command.make(
  "apply",
  {
    file: pipelineFile,
    dryRun: flag("dry-run", "Print the statements, and change nothing."),
    deleted: optionalText("delete", "TASK", "Remove what this task made: a capture's slot, or a destination's tables."),
    ...storeOptions,
  },
  lazily(() => import("../commands/apply.js")),
).pipe(Command.withDescription("Make a pipeline's destinations ready, and print what that changed."))

const verify = Command.make(
  "verify",
  { file: pipelineFile, repair: flag("repair", "Mend the differences."), json, ...storeOptions },
  lazily(() => import("../commands/verify.js")),
).pipe(Command.withDescription("Compare a pipeline's destinations with its collections."))

const discover = Command.make(
  "discover",
  {
    source: sourceUrl,
    format: Options.choice("format", ["ts", "yaml"]).pipe(
      Options.withDescription("Typed code (the default), or a Flow catalog."),
      Options.withDefault("ts" as const),
    ),
    connector: Options.choice("connector", ["source-postgres", "source-postgres-batch", "source-redshift-batch"]).pipe(
      Options.withDescription("How to capture: by logical replication (the default), or by polling."),
      Options.withDefault("source-postgres" as const),
    ),
    schemas: optionalText("schemas", "a,b", "The schemas to look in, as a,b. The default is all."),
    publication: optionalText("publication", "NAME", "Capture through this publication, and only what it has."),
    views: flag("views", "Poll views too."),
  },
  lazily(() => import("../commands/discover.js")),
).pipe(Command.withDescription("Print a pipeline that captures a database's tables."))

const wal = Command.make(
  "wal",
  {
    url: postgresUrl("url"),
    interval: Options.map(
      parsed(
        "interval",
        "DURATION",
        "The time between samples. A bare number is seconds. The default is 1s.",
        "500ms or 5s",
        (given) => parseDuration(/^[\d.]+$/.test(given) ? `${given}s` : given),
      ),
      (millis = 1000) => millis / 1000,
    ),
    follow: flag("follow", "Go on sampling until stopped."),
    json: flag("json", "Print each measurement as a line of JSON."),
    dataDir,
  },
  lazily(() => import("../commands/wal.js")),
).pipe(Command.withDescription("Measure how much WAL a Postgres server writes, and how far its slots lag."))

export const databaseCommands = [mirror, apply, verify, discover, wal] as const
