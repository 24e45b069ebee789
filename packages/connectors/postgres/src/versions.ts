import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "./connection.js"

const REMEDIES = {
  "capturing its log":
    "Upgrade it, or poll it instead: tailrace discover --connector source-postgres-batch writes that pipeline.",
  "writing to it": "Upgrade it, or write to another database.",
}

export type Purpose = keyof typeof REMEDIES

/** Call it before any other check, whose queries an older server would not understand. Polls work on those too. */
export function requireVersion({ place, version }: Database, purpose: Purpose): Effect.Effect<void, Failure> {
  if (version >= 130_000) return Effect.void
  const name = version < 100_000 ? `${Math.floor(version / 10_000)}.${(version / 100) % 100}` : version / 10_000
  const message = `the server is Postgres ${name}, and ${purpose} needs Postgres 13 or later`
  return new Blocked({ place, message, remedy: REMEDIES[purpose] })
}
