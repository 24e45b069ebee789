import * as CliConfig from "@effect/cli/CliConfig"
import * as Command from "@effect/cli/Command"
import * as CommandDescriptor from "@effect/cli/CommandDescriptor"
import * as HelpDoc from "@effect/cli/HelpDoc"
import type { ValidationError } from "@effect/cli/ValidationError"
import { suggest } from "@tailrace/pipeline"
import { UsageError } from "../usage-error.js"
import { tidyHelp } from "./help.js"
import { tailrace } from "./index.js"

/** Flags, each with whether it takes a value. */
type Flags = ReadonlyMap<string, boolean>

const BUILT_IN: Flags = new Map([
  ["--help", false],
  ["-h", false],
  ["--version", false],
  ["--wizard", false],
  ["--log-level", true],
  ["--completions", true],
])

const COMMANDS = new Map(Command.getSubcommands(tailrace))

const textOf = (doc: HelpDoc.HelpDoc): string => tidyHelp(HelpDoc.toAnsiText(doc))

function flagsOf(command: CommandDescriptor.Command<unknown>): Flags {
  const help = textOf(CommandDescriptor.getHelp(command, CliConfig.make({ showBuiltIns: false })))
  const own = [...help.matchAll(/^(--\S+)( )?/gm)].map(([, flag = "", space]) => [flag, space !== undefined] as const)
  return new Map([...BUILT_IN, ...own])
}

const seeHelp = (args: ReadonlyArray<string>): string =>
  `See ${["tailrace", ...args.filter((word) => COMMANDS.has(word)).slice(0, 1), "--help"].join(" ")}.`

/** The parser would take an unknown flag for an argument, such as a directory to create, and blame the word after it. */
export function misspelling(args: ReadonlyArray<string>): UsageError | undefined {
  let flags = BUILT_IN
  for (let at = 0; at < args.length && args[at] !== "--"; at++) {
    const word = args[at] as string
    if (/^--?[a-z]/i.test(word)) {
      const [flag = "", value] = word.split("=")
      const takesValue = flags.get(flag)
      if (takesValue === undefined) {
        const remedy = flags === BUILT_IN ? "Name the command first." : suggest(flag, flags.keys(), seeHelp(args))
        return new UsageError({ place: flag, message: "there is no such option here", remedy })
      }
      if (takesValue && value === undefined && (++at === args.length || flags.has(args[at] as string)))
        return new UsageError({ place: flag, message: "it needs a value", remedy: seeHelp(args) })
    } else if (flags === BUILT_IN) {
      const command = COMMANDS.get(word)
      if (command === undefined) {
        const remedy = suggest(word, COMMANDS.keys(), "See tailrace --help.")
        return new UsageError({ place: word, message: "there is no such command", remedy })
      }
      flags = flagsOf(command)
    }
  }
  return undefined
}

/** What the parser has refused, in the layout of every other error. A stray argument may be a URL with a password. */
export const refusal = ({ error }: ValidationError, args: ReadonlyArray<string>): UsageError =>
  new UsageError({
    message: textOf(error)
      .replace(/^[A-Z]/, (letter) => letter.toLowerCase())
      .replace(/^received unknown argument/, "one argument too many, or an option given twice")
      .replace(/(:\/\/[^:/@\s]*:)\S*@/g, "$1***@"),
    remedy: seeHelp(args),
  })
