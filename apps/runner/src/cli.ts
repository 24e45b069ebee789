import * as CliConfig from "@effect/cli/CliConfig"
import * as Command from "@effect/cli/Command"
import * as ValidationError from "@effect/cli/ValidationError"
import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import * as NodePath from "@effect/platform-node/NodePath"
import * as NodeTerminal from "@effect/platform-node/NodeTerminal"
import { explain, isFailure, messageOf } from "@tailrace/pipeline"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import { isTagged } from "effect/Predicate"
import { StderrLogger, writeLine } from "./logger.js"
import { type Stream, Streams } from "./streams.js"
import { tidyHelp } from "./syntax/help.js"
import { tailrace } from "./syntax/index.js"
import { misspelling, refusal } from "./syntax/mistakes.js"
import { joinTypes } from "./syntax/repeats.js"
import { UsageError } from "./usage-error.js"

export interface Invocation {
  readonly version: string
  readonly stdout: Stream
  readonly stderr: Stream
  /** Stops the command gracefully. */
  readonly signal: AbortSignal
}

const services = Layer.mergeAll(
  NodeFileSystem.layer,
  NodePath.layer,
  NodeTerminal.layer,
  CliConfig.layer({ showBuiltIns: false }),
  StderrLogger,
)

/** Runs the `tailrace` command, and gives its exit code: 0 for success, 1 for failure, 2 for wrong usage. */
export async function runCli(
  args: ReadonlyArray<string>,
  { version, stdout, stderr, signal }: Invocation,
): Promise<number> {
  const cli = Command.run(tailrace, { name: "Tailrace", version, executable: "tailrace" })
  const program = Effect.consoleWith((console) =>
    Effect.withConsole(cli(["node", "tailrace", ...(args.length > 0 ? joinTypes(args) : ["--help"])]), {
      ...console,
      log: (help: string) => Effect.sync(() => writeLine(stdout, tidyHelp(help))),
      error: () => Effect.void,
    }),
  ).pipe(Effect.provide(services), Effect.provideService(Streams, { stdout, stderr }))
  const exit = await Effect.runPromiseExit<void, unknown>(misspelling(args) ?? program, { signal })
  if (Exit.isSuccess(exit) || Cause.isInterruptedOnly(exit.cause)) return 0

  const cause = Cause.squash(exit.cause)
  const error = ValidationError.isValidationError(cause) ? refusal(cause, args) : cause
  if (isTagged(error, "Reported")) return 1
  const isUsage = error instanceof UsageError
  writeLine(stderr, `error: ${isUsage || isFailure(error) ? explain("", error) : messageOf(error)}`)
  return isUsage || isTagged(error, "InvalidPipeline") ? 2 : 1
}
