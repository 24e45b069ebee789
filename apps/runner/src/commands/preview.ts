import { attempt, eachBatch, openDocuments, type Reading, signOfFailure } from "@tailrace/files"
import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { openSource, type ReadingFlags, readingOf } from "../load/source.js"
import { printJsonLines } from "../output.js"
import { UsageError } from "../usage-error.js"

interface PreviewInput {
  readonly source: string
  readonly limit: string | undefined
  readonly reading: ReadingFlags
}

export default ({ source, limit, reading: flags }: PreviewInput): Effect.Effect<void, Failure | UsageError> =>
  Effect.gen(function* () {
    if (limit !== undefined && !/^\d+$/.test(limit)) {
      return yield* new UsageError({
        place: "--limit",
        message: "this is no whole number",
        remedy: "Give one, such as 10.",
      })
    }
    const reading = yield* readingOf(flags)
    const input = yield* openSource(source, flags)
    const signs: Array<string> = []
    const checkOutline: Reading["checkOutline"] = (outline) => {
      const sign = signOfFailure(outline, [])
      if (sign !== undefined) signs.push(sign)
    }
    const documents = yield* attempt(input.name, () => openDocuments(input, { ...reading, checkOutline }))
    for (const warning of [...signs, ...documents.warnings]) yield* Effect.logWarning(`${input.name}: ${warning}`)
    yield* eachBatch(
      input.name,
      firstRows(documents.batches(), Number(limit ?? Number.POSITIVE_INFINITY)),
      printJsonLines,
    )
  }).pipe(Effect.scoped)

async function* firstRows<Row>(batches: AsyncIterable<{ rows: Array<Row> }>, limit: number): AsyncIterable<Array<Row>> {
  let left = limit
  for await (const { rows } of batches) {
    yield rows.slice(0, left)
    left -= rows.length
    if (left <= 0) return
  }
}
