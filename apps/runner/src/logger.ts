import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as HashMap from "effect/HashMap"
import * as HashSet from "effect/HashSet"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import { type Stream, Streams } from "./streams.js"

const URL_PASSWORD = /(\b[a-z][a-z0-9+.-]*:\/\/[^\s:/@]*:)\S*(@)/gi

/** A last line of defence, for text that quotes what the user typed. */
const hidePasswords = (text: string): string => text.replace(URL_PASSWORD, "$1***$2")

export function writeLine(stream: Stream, text: string): void {
  stream.write(`${hidePasswords(text)}\n`)
}

type Entry = Logger.Logger.Options<unknown>

const LABELS: Readonly<Record<string, string>> = { Warning: "warning: ", Error: "error: ", Debug: "debug: " }

export const textOf = ({ message }: Entry): string => [message].flat().join(" ")

export const plainLine = (entry: Entry): string => (LABELS[entry.logLevel._tag] ?? "") + textOf(entry)

/** One JSON object a line, for a log collector. */
export const jsonLogger = (stream: Stream): Logger.Logger<unknown, void> =>
  Logger.make((entry) => {
    const { date, logLevel, annotations } = entry
    const fields = {
      time: date,
      level: logLevel._tag.toLowerCase(),
      ...Object.fromEntries(HashMap.toEntries(annotations)),
    }
    stream.write(`${JSON.stringify({ ...fields, message: hidePasswords(textOf(entry)) })}\n`)
  })

/** Makes `logger` the only one that writes; the tracer's, which turns logs into span events, stays. */
export const onlyLogger = (logger: Logger.Logger<unknown, void>): Layer.Layer<never> =>
  Layer.locallyScoped(FiberRef.currentLoggers, HashSet.make(logger, Logger.tracerLogger))

/** Logs go to stderr, which leaves stdout to data. */
export const StderrLogger: Layer.Layer<never> = Layer.unwrapEffect(
  Effect.map(Streams, ({ stderr }) => onlyLogger(Logger.make((entry) => writeLine(stderr, plainLine(entry))))),
)
