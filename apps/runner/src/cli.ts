import { stripVTControlCharacters } from "node:util"
import * as CliConfig from "@effect/cli/CliConfig"
import * as Command from "@effect/cli/Command"
import * as ValidationError from "@effect/cli/ValidationError"
import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import * as NodePath from "@effect/platform-node/NodePath"
import * as NodeTerminal from "@effect/platform-node/NodeTerminal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import { isTagged } from "effect/Predicate"
import { StderrLogger, writeLine } from "./logger.js"
import { type Stream, Streams } from "./streams.js"
import { tailrace } from "./syntax/index.js"
import { UsageError } from "./usage-error.js"

export interface Invocation {
  readonly version: string
  readonly stdout: Stream
  readonly stderr: Stream
  /** Stops the command gracefully. */
  readonly signal: AbortSignal
}

/** What the argument parser says of every option, which would bury what we say. */
const BOILERPLATE =
  /^ {2}(?:A user-defined piece of text|A true or false value|An integer|This setting is optional)\.\n*/gm

/** The parser's help is spaced out, and coloured even for a file. */
const tidyWriter =
  (stream: Stream) =>
  (text: string): Effect.Effect<void> =>
    Effect.sync(() => {
      const tidy = stripVTControlCharacters(text)
        .replace(/^Tailrace\n\n/, "")
        .replace(BOILERPLATE, "")
        .replace(/^([<(-].*)\n\n(?= )/gm, "$1\n")
        .replace(
          /^ {2}- (\S+(?: [a-z]+\b)?) .*? {2,}(.*)\n?/gm,
          (_, name: string, about: string) => `  ${name.padEnd(16)}${about}`,
        )
      writeLine(stream, tidy.trimEnd())
    })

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
    Effect.withConsole(cli(["node", "tailrace", ...(args.length > 0 ? args : ["--help"])]), {
      ...console,
      log: tidyWriter(stdout),
      error: tidyWriter(stderr),
    }),
  ).pipe(Effect.provide(services), Effect.provideService(Streams, { stdout, stderr }))
  const exit = await Effect.runPromiseExit(program, { signal })
  if (Exit.isSuccess(exit) || Cause.isInterruptedOnly(exit.cause)) return 0

  const error = Cause.squash(exit.cause)
  if (ValidationError.isValidationError(error)) return 2
  if (isTagged(error, "Reported")) return 1
  const { explain, isFailure, messageOf } = await import("@tailrace/pipeline")
  const isUsage = error instanceof UsageError
  writeLine(stderr, `error: ${isUsage || isFailure(error) ? explain("", error) : messageOf(error)}`)
  return isUsage || isTagged(error, "InvalidPipeline") ? 2 : 1
}
