import { type Failure, isFailure, Warnings } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"

type Headers = Readonly<Record<string, string | Array<string> | undefined>>

/** No limit lasts this long, so a larger number of seconds is a Unix time. */
const EARLIEST_UNIX_TIME = 1e9
const SHORTEST_WAIT_MILLIS = 1000
const MAX_WAITS = 5

/** How long a refusal asks the client to wait: by `Retry-After`, or by a used-up rate limit as GitHub reports it. */
export function askedWaitMillis(headers: Headers): number | undefined {
  const header = (name: string): string | undefined => (headers[name] ?? headers[`x-${name}`])?.toString()
  const isUsedUp = header("ratelimit-remaining") === "0"
  const given = header("retry-after") ?? (isUsedUp ? (header("ratelimit-reset") ?? "60") : undefined)
  if (given === undefined) return undefined
  // The server's own clock, since ours may differ from it.
  const now = Date.parse(header("date") ?? "") || Date.now()
  const seconds = Number(given)
  const wait = Number.isNaN(seconds)
    ? Date.parse(given) - now
    : seconds * 1000 - (seconds < EARLIEST_UNIX_TIME ? 0 : now)
  return Math.max(SHORTEST_WAIT_MILLIS, wait || 0)
}

export const askedWaitIn = (error: unknown): number | undefined =>
  isFailure(error) ? (error.cause as { waitMillis?: number } | undefined)?.waitMillis : undefined

/** Repeats a request that was refused for now, after the wait that its server asked for. A warning stands meanwhile. */
export const waitingAsAsked = <A>(
  request: Effect.Effect<A, Failure>,
  topic: string,
  longestMillis: number,
): Effect.Effect<A, Failure> =>
  Effect.gen(function* () {
    for (let waits = 0; ; waits++) {
      const answer = yield* Effect.either(request)
      if (answer._tag === "Right") return yield* Effect.as(Warnings.resolve(topic), answer.right)
      const { place, message, remedy } = answer.left
      const wait = askedWaitIn(answer.left)
      if (wait === undefined || wait > longestMillis) return yield* answer.left
      yield* Warnings.report(topic, [{ place, message, remedy: `Tailrace waits. ${remedy ?? ""}`.trim() }])
      yield* Effect.sleep(wait)
      if (waits + 1 === MAX_WAITS) return yield* answer.left
    }
  })
