import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import { type Stream, Streams } from "./streams.js"

const URL_PASSWORD = /(\b[a-z][a-z0-9+.-]*:\/\/[^\s:/@]*:)\S*(@)/gi

/** Hiding passwords here is a last line of defence, for text that quotes what the user typed. */
export function writeLine(stream: Stream, text: string): void {
  stream.write(`${text.replace(URL_PASSWORD, "$1***$2")}\n`)
}

const LABELS: Readonly<Record<string, string>> = { Warning: "warning: ", Error: "error: ", Debug: "debug: " }

/** Logs go to stderr, which leaves stdout to data. */
export const StderrLogger: Layer.Layer<never> = Layer.unwrapEffect(
  Effect.map(Streams, ({ stderr }) =>
    Logger.replace(
      Logger.defaultLogger,
      Logger.make(({ logLevel, message }) =>
        writeLine(stderr, (LABELS[logLevel._tag] ?? "") + [message].flat().join(" ")),
      ),
    ),
  ),
)
