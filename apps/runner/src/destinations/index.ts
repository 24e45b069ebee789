import * as Effect from "effect/Effect"
import { UsageError } from "../usage-error.js"
import type { Destination } from "./destination.js"
import { elasticsearch } from "./elasticsearch.js"
import { csv, gcs } from "./files.js"
import { postgres } from "./postgres.js"
import { sqlite } from "./sqlite.js"

const SCHEMES: ReadonlyArray<{ pattern: RegExp; example: string; open(url: string): Promise<Destination> }> = [
  { pattern: /^postgres(?:ql)?:|^\s*\w+\s*=/, example: "postgres://user:password@host/database", open: postgres },
  { pattern: /^sqlite:(?!:memory:$)./, example: "sqlite:PATH", open: sqlite },
  {
    pattern: /^elasticsearch\+https?:\/\//,
    example: "elasticsearch+https://user:password@host:9200",
    open: elasticsearch,
  },
  { pattern: /^gs:\/\/./, example: "gs://bucket/prefix", open: gcs },
  { pattern: /^csv:./, example: "csv:DIR", open: csv },
]

export function destinationAt(url: string): Effect.Effect<Destination, UsageError> {
  const scheme = SCHEMES.find(({ pattern }) => pattern.test(url))
  if (scheme !== undefined) {
    return Effect.catchAllDefect(
      Effect.promise(() => scheme.open(url)),
      (error) => (error instanceof UsageError ? Effect.fail(error) : Effect.die(error)),
    )
  }
  const remedy = `Give one of: ${SCHEMES.map(({ example }) => example).join(", ")}`
  return Effect.fail(
    new UsageError({ place: "destination", message: "this is no kind of URL that Tailrace writes to", remedy }),
  )
}
