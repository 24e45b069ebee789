import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import { lazily } from "./lazily.js"
import { flag, json, storeOptions, text } from "./options.js"

const read = Command.make(
  "read",
  {
    collection: Args.withDescription(Args.text({ name: "collection" }), "Its name, such as shop/orders."),
    reduce: flag("reduce", "Print each key's current value, in key order, rather than every change."),
    follow: flag("follow", "Go on printing what is committed later."),
    ...storeOptions,
  },
  lazily(() => import("../commands/read.js")),
).pipe(Command.withDescription("Print a collection's documents as JSON lines."))

const status = Command.make(
  "status",
  { json, ...storeOptions },
  lazily(() => import("../commands/status.js")),
).pipe(Command.withDescription("Show each task's state, lag, throughput, last error and warnings."))

const operate = lazily(() => import("../commands/operate.js"))
const task = Args.text({ name: "task" }).pipe(Args.withDescription("The default is all tasks."), Args.optional)

const pause = Command.make("pause", { name: task, ...storeOptions }, (input) =>
  operate({ ...input, action: "pause" }),
).pipe(Command.withDescription("Stop a task until it is resumed, through restarts too."))

const resume = Command.make("resume", { name: task, ...storeOptions }, (input) =>
  operate({ ...input, action: "resume" }),
).pipe(Command.withDescription("Start a task that is paused, or that has stopped at a fault."))

const backfill = Command.make(
  "backfill",
  {
    name: Args.text({ name: "name" }).pipe(
      Args.withDescription("A task, or a captured collection. The default is all captures."),
      Args.optional,
    ),
    collection: text("collection", "NAME", "Only the task's bindings of this collection.").pipe(Options.optional),
    ...storeOptions,
  },
  (input) => operate({ ...input, action: "backfill" }),
).pipe(Command.withDescription("Read a source again, or build a destination again."))

const rejects = Command.make(
  "rejects",
  {
    action: Args.choice(
      (["list", "replay", "drop"] as const).map((action) => [action, action]),
      { name: "list|replay|drop" },
    ).pipe(Args.withDescription("Show them, have their task try them again, or forget them.")),
    task,
    ids: Args.text({ name: "id" }).pipe(
      Args.withDescription("Without any, replay takes all of the task's rejects, and drop needs --all."),
      Args.repeated,
    ),
    all: flag("all", "Drop all of them, where no id is given."),
    limit: Options.integer("limit").pipe(
      Options.withPseudoName("N"),
      Options.withDescription("The most to list. The default is 100."),
      Options.withDefault(100),
    ),
    json,
    ...storeOptions,
  },
  lazily(() => import("../commands/rejects.js")),
).pipe(Command.withDescription("List, replay or drop the documents that tasks have set aside."))

const acknowledge = Command.make(
  "acknowledge",
  {
    ids: Args.text({ name: "id" }).pipe(Args.withDescription("A warning's id, as status shows it."), Args.repeated),
    all: flag("all", "Acknowledge every standing warning."),
    ...storeOptions,
  },
  lazily(() => import("../commands/acknowledge.js")),
).pipe(Command.withDescription("Accept standing warnings, so that status no longer shows them."))

export const operationCommands = [status, read, pause, resume, backfill, rejects, acknowledge] as const
