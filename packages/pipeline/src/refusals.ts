import * as Effect from "effect/Effect"
import { Blocked, type Failure, guard } from "./failure.js"
import type { OpenRequest, Write } from "./materialization.js"

/** A destination will not take one of the rows that it was given, though it might take the others. */
export class Refused extends Blocked {}

/**
 * Stores what a destination will take, and rejects the rest. It halves the rows until each refused one stands alone,
 * so `store` must leave the transaction as it was whenever it fails with `Refused`.
 */
export function storeOrReject(
  writes: ReadonlyArray<Write>,
  store: (writes: ReadonlyArray<Write>) => Effect.Effect<void, Failure>,
  reject: NonNullable<OpenRequest<unknown, unknown>["reject"]>,
): Effect.Effect<void, Failure> {
  const isRefused = (failure: Failure): failure is Refused => failure instanceof Refused
  return Effect.catchIf(store(writes), isRefused, (refusal) => {
    const [only, ...others] = writes
    const [row, ...more] = only?.rows ?? []
    if (only === undefined || (others.length === 0 && row === undefined)) return Effect.fail(refusal)
    if (others.length === 0 && more.length === 0 && !only.truncate && row !== undefined) {
      return guard(() => reject(only.binding, row, refusal.message))
    }
    return Effect.forEach(
      others.length > 0 ? writes.map((write) => [write]) : halves(only),
      (part) => storeOrReject(part, store, reject),
      { discard: true },
    )
  })
}

function halves({ binding, truncate, rows }: Write): Array<Array<Write>> {
  // Deletes go first, as they may free a unique value that another row takes.
  const ordered = [...rows.filter(({ deleted }) => deleted), ...rows.filter(({ deleted }) => !deleted)]
  const middle = truncate ? 0 : rows.length >> 1
  return [
    [{ binding, truncate, rows: ordered.slice(0, middle) }],
    [{ binding, truncate: false, rows: ordered.slice(middle) }],
  ]
}
