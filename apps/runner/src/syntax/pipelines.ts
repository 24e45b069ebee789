import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import { lazily } from "./lazily.js"
import { pipelineFile, runOptions, text } from "./options.js"

const run = Command.make(
  "run",
  { file: pipelineFile, ...runOptions },
  lazily(() => import("../commands/run.js")),
).pipe(Command.withDescription("Apply a pipeline and run it until stopped."))

const check = Command.make(
  "check",
  { file: pipelineFile },
  lazily(() => import("../commands/check.js")),
).pipe(Command.withDescription("Report all that is wrong with a pipeline, without reaching any server."))

const test = Command.make(
  "test",
  {
    file: pipelineFile,
    filter: text("filter", "TEXT", "Run only the tests whose names hold this text.").pipe(Options.withDefault("")),
  },
  lazily(() => import("../commands/test.js")),
).pipe(Command.withDescription("Run a pipeline's tests, on a virtual clock and with no server."))

const init = Command.make(
  "init",
  {
    directory: Args.text({ name: "directory" }).pipe(
      Args.withDescription("Where to write it. The default is here."),
      Args.withDefault("."),
    ),
    format: Options.choice("format", ["ts", "yaml"]).pipe(
      Options.withDescription("Typed code (the default), or a Flow catalog."),
      Options.withDefault("ts" as const),
    ),
  },
  lazily(() => import("../commands/init.js")),
).pipe(Command.withDescription("Start a small working project."))

const secrets = Command.make(
  "secrets",
  {
    action: Args.choice(
      (["keygen", "encrypt", "token"] as const).map((action) => [action, action]),
      { name: "keygen|encrypt|token" },
    ).pipe(Args.withDescription("Make an age key, encrypt for one, or print a random token.")),
    file: Args.text({ name: "catalog" }).pipe(
      Args.withDescription("The catalog to encrypt in place. Without one, standard input is encrypted."),
      Args.optional,
    ),
    recipients: text("recipient", "KEY", "An age public key to encrypt for. The default is your own.").pipe(
      Options.repeated,
    ),
    url: text("url", "URL", "For a trigger's secret from standard input: the trigger's URL.").pipe(Options.optional),
  },
  lazily(() => import("../commands/secrets.js")),
).pipe(Command.withDescription("Make an age key, encrypt secrets in place, or generate a token."))

export const pipelineCommands = [init, run, check, test, secrets] as const
