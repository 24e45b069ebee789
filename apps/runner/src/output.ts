import { type Json, stringifyJson } from "@tailrace/documents"
import * as Effect from "effect/Effect"
import { Streams } from "./streams.js"

/** Writes to stdout at the pace of whoever reads it. */
export const print = (text: string): Effect.Effect<void> =>
  Effect.flatMap(Streams, ({ stdout }) =>
    text === "" ? Effect.void : Effect.async((resume) => void stdout.write(text, () => resume(Effect.void))),
  )

export const printJsonLines = (values: ReadonlyArray<Json>): Effect.Effect<void> =>
  print(values.map((value) => `${stringifyJson(value)}\n`).join(""))
