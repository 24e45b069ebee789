import * as Args from "@effect/cli/Args"
import * as Options from "@effect/cli/Options"
import { parseBytes, parseDuration } from "@tailrace/pipeline"
import * as Option from "effect/Option"

export const flag = (name: string, description: string): Options.Options<boolean> =>
  Options.withDescription(Options.boolean(name), description)

/** An option that takes a value, which the help calls `value`. */
export const text = (name: string, value: string, description: string): Options.Options<string> =>
  Options.text(name).pipe(Options.withPseudoName(value), Options.withDescription(description))

export const dataDir = text(
  "data-dir",
  "DIR",
  "Where journals, state and checkpoints are kept. The default is .tailrace.",
).pipe(Options.withDefault(".tailrace"))

const store = text(
  "store",
  "URL",
  "Keep them in Kafka instead, as in kafka://host:9092/name. The default is $TAILRACE_STORE.",
).pipe(
  Options.optional,
  Options.map((given) => Option.getOrUndefined(given) ?? (process.env.TAILRACE_STORE || undefined)),
  Options.filterMap(
    (url) => (url === undefined || url.startsWith("kafka://") ? Option.some(url) : Option.none()),
    "--store is written as in kafka://host:9092/name",
  ),
)

/** For every command that keeps or reads a pipeline's state. */
export const storeOptions = { dataDir, store }

const untilIdle = flag("until-idle", "Exit once all that the sources held at the start is in every destination.")

export const pipelineFile = Args.text({ name: "pipeline" }).pipe(
  Args.withDescription("A .ts or .js module whose default export is a pipeline, or a Flow catalog (.yaml, .json)."),
)

export const destinationUrl = Args.text({ name: "dest-url" }).pipe(
  Args.withDescription("postgres://…, sqlite:PATH, elasticsearch+https://…, gs://bucket/prefix or csv:DIR."),
)

export const json = flag("json", "Print JSON.")

/** An option whose text `parse` reads, or else `example` shows how to write. */
export const parsed = <A>(
  name: string,
  value: string,
  description: string,
  example: string,
  parse: (text: string) => A | undefined,
): Options.Options<A | undefined> =>
  text(name, value, description).pipe(
    Options.filterMap((given) => Option.fromNullable(parse(given)), `--${name} is written as in ${example}`),
    Options.withDefault(undefined),
  )

/** What `run` and `mirror` share. */
export const runOptions = {
  ...storeOptions,
  untilIdle,
  workers: Options.map(
    parsed("workers", "N", "How many processes share the shards. The default is 1.", "4, from 1 to 256", (text) =>
      /^[1-9]\d*$/.test(text) && Number(text) <= 256 ? Number(text) : undefined,
    ),
    (count) => count ?? 1,
  ),
  admin: parsed(
    "admin",
    "HOST:PORT",
    "Serve the console, the admin API, metrics and health there. Off loopback it needs $TAILRACE_ADMIN_TOKEN.",
    "127.0.0.1:7878",
    (text) => (/.:\d+$/.test(text) ? text : undefined),
  ),
  adminHosts: text("admin-host", "NAME", "Another name by which that address is reached.").pipe(Options.repeated),
  retention: parsed(
    "retention",
    "DURATION",
    "How long journals keep every change before it is compacted by key. The default is 10m.",
    "90s, 10m or 7d",
    parseDuration,
  ),
  diskBudget: parsed(
    "disk-budget",
    "SIZE",
    "How much unread journal there may be before captures wait. The default is 10GiB.",
    "500MB or 10GiB",
    parseBytes,
  ),
}
