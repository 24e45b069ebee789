import * as Effect from "effect/Effect"
import { Blocked, type Failure, guard } from "./failure.js"
import type { OpenRequest, Row, Write } from "./materialization.js"

/** A destination will not take one of the rows that it was given, though it might take the others. */
export class Refused extends Blocked {}

/** A refusal that other rows may lift, as that of a foreign key. */
export class RefusedForNow extends Refused {}

type Store = Parameters<typeof storeOrReject>[1]
type Refusal = readonly [binding: number, row: Row, refusal: Refused]

/**
 * Stores what a destination will take, and rejects the rest. It halves the rows until each refused one stands alone,
 * so `store` must leave the transaction as it was whenever it fails with `Refused`.
 */
export const storeOrReject = (
  writes: ReadonlyArray<Write>,
  store: (writes: ReadonlyArray<Write>) => Effect.Effect<void, Failure>,
  reject: NonNullable<OpenRequest<unknown, unknown>["reject"]>,
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    let left = writes
    for (let tried = Number.POSITIVE_INFINITY; ; ) {
      const refusals = yield* refusalsIn(left, store)
      // A row may have been refused for one that came after it. They are tried again, backwards, while that helps.
      const mayPass = ([, , refusal]: Refusal): boolean => refusal instanceof RefusedForNow && refusals.length < tried
      for (const [binding, row, { message }] of refusals.filter((refusal) => !mayPass(refusal)))
        yield* guard(() => reject(binding, row, message))
      const again = refusals.filter(mayPass).reverse()
      if (again.length === 0) return
      tried = again.length
      left = [...new Set(again.map(([binding]) => binding))].map((binding) => ({
        binding,
        truncate: false,
        rows: again.filter(([own]) => own === binding).map(([, row]) => row),
      }))
    }
  })

function refusalsIn(writes: ReadonlyArray<Write>, store: Store): Effect.Effect<Array<Refusal>, Failure> {
  const isRefused = (failure: Failure): failure is Refused => failure instanceof Refused
  return Effect.catchIf(Effect.as(store(writes), []), isRefused, (refusal): Effect.Effect<Array<Refusal>, Failure> => {
    const [only, ...others] = writes
    const [row, ...more] = only?.rows ?? []
    if (only === undefined || (others.length === 0 && row === undefined)) return Effect.fail(refusal)
    if (others.length === 0 && more.length === 0 && !only.truncate && row !== undefined)
      return Effect.succeed([[only.binding, row, refusal]])
    const parts = others.length > 0 ? byTable(writes) : halves(only)
    return Effect.map(
      Effect.forEach(parts, (part) => refusalsIn(part, store)),
      (found) => found.flat(),
    )
  })
}

/** Tables that refer to each other can be emptied only together. */
function byTable(writes: ReadonlyArray<Write>): Array<Array<Write>> {
  const emptied = writes.filter(({ truncate }) => truncate)
  if (emptied.length < 2 || writes.every(({ truncate, rows }) => truncate && rows.length === 0))
    return writes.map((write) => [write])
  return [
    emptied.map((write) => ({ ...write, rows: [] })),
    ...writes.flatMap((write) => (write.rows.length > 0 ? [[{ ...write, truncate: false }]] : [])),
  ]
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
