import { createHash } from "node:crypto"
import { statSync } from "node:fs"
import { resolve } from "node:path"
import {
  attempt,
  download,
  isUrl,
  type OpenInput,
  openFile,
  ParserOptions,
  type Reading,
  waitingAsAsked,
} from "@tailrace/files"
import { decodeConfig, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { UsageError } from "../usage-error.js"

/** The parser's options as they were typed. */
export type ReadingFlags = { readonly [Option in keyof ParserOptions]-?: string | undefined } & {
  readonly requestHeaders: ReadonlyArray<string>
}

const flagOf = (option: string): string => `--${option.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`

const forShell = (value: string): string =>
  /^[\w+=,…:/.-]+$/.test(value) ? value : `'${value.replaceAll("'", "'\\''")}'`

/** Splits `a,b`. A name with a comma in it goes in double quotes, inside which a quote is doubled. */
export const listOf = (text: string): Array<string> =>
  (text.match(/(?:"[^"]*"|[^,])+/g) ?? []).map((item) =>
    item.trim().replace(/^"((?:[^"]|"")*)"/, (_, inner: string) => inner.replaceAll('""', '"')),
  )

const listItem = (name: string): string => (/[",]|^\s|\s$/.test(name) ? `"${name.replaceAll('"', '""')}"` : name)

/** An option's value as `readingOf` takes it. */
function flagValue(value: NonNullable<ParserOptions[keyof ParserOptions]>): string {
  if (typeof value !== "object") return String(value)
  if (Array.isArray(value)) return value.map(listItem).join(",")
  return Object.entries(value)
    .map(([name, type]) => `${listItem(name)}=${type}`)
    .join(",")
}

const booleanOf = (text: string | undefined): unknown => (text === "true" ? true : text === "false" ? false : text)

export function readingOf({ requestHeaders: _, ...flags }: ReadingFlags): Effect.Effect<Reading, UsageError> {
  const { skipLines, footerRows, columns, nulls, types } = flags
  const options = {
    ...flags,
    trim: booleanOf(flags.trim),
    header: booleanOf(flags.header),
    skipLines: skipLines && Number(skipLines),
    footerRows: footerRows && Number(footerRows),
    columns: columns && listOf(columns),
    nulls: nulls === undefined ? undefined : listOf(nulls),
    types: types && Object.fromEntries(listOf(types).map((item) => /^(.*)=(.*)$/s.exec(item)?.slice(1) ?? [item, ""])),
  }
  return Effect.mapBoth(decodeConfig(ParserOptions, options), {
    onFailure: ([fault]) =>
      new UsageError({
        place: flagOf(String(fault?.path[0])),
        message: "this is not a value that it takes",
        remedy: "See --help for those that it does.",
      }),
    onSuccess: (parser): Reading => ({
      ...parser,
      spell: (option, value) => `${flagOf(option)} ${forShell(flagValue(value))}`,
    }),
  })
}

export const PIPE = "(pipe)"

/** These name another file in each process. */
const DESCRIPTOR = /^\/(?:dev\/stdin$|dev\/fd\/|proc\/\w+\/fd\/)/

/** Where a file is, for a table to remember. A URL's query may be secret, so only its hash is kept. */
export function originOf(source: string): string {
  if (!isUrl(source)) return statSync(source).isFile() && !DESCRIPTOR.test(source) ? resolve(source) : PIPE
  const { origin, pathname, search } = new URL(source)
  return origin + pathname + (search && `?${createHash("sha256").update(search).digest("hex").slice(0, 8)}`)
}

/** GitHub's rate limit lasts an hour at most. */
const LONGEST_WAIT_MILLIS = 3_660_000

export function openSource(
  source: string,
  { requestHeaders }: ReadingFlags,
): Effect.Effect<OpenInput, Failure | UsageError, Scope.Scope> {
  const headers = requestHeaders.map((header) => /^([\w-]+):\s*(.*)$/.exec(header)?.slice(1))
  if (headers.includes(undefined)) {
    return Effect.fail(
      new UsageError({ place: "--request-header", message: "this is no header", remedy: "Write it as 'Name: value'." }),
    )
  }
  const open = async (signal: AbortSignal): Promise<OpenInput> => {
    if (!isUrl(source)) return openFile(source)
    const sent = Object.fromEntries(headers.map(([name = "", value = ""] = []) => [name.toLowerCase(), value]))
    return (await download({ url: source, headers: sent, signal })).input as OpenInput
  }
  const opening = waitingAsAsked(attempt(source, open), "rate limit", LONGEST_WAIT_MILLIS)
  return Effect.acquireRelease(Effect.interruptible(opening), (input) => Effect.promise(input.close))
}
