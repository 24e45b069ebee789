import { type Document, isArray, isObject, type Json, type Key, parseJson } from "@tailrace/documents"
import { Blocked, type Failure, guard, type StateSpace, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { reasonOf } from "./answers.js"
import type { Cluster } from "./cluster.js"
import type { IndexSpec } from "./layout.js"
import { objectAt } from "./mapping.js"
import type { Staged } from "./staging.js"

const IDS_PER_LOAD = 500

/** The stored documents of the keys. What is `staged` goes before what the index has. */
export const loadDocuments = (
  cluster: Cluster,
  index: string,
  spec: IndexSpec,
  keys: ReadonlyArray<Key>,
  staged: StateSpace<Staged> | undefined,
): Effect.Effect<Array<Document>, Failure> =>
  Effect.gen(function* () {
    const sources: Array<Json | undefined> = []
    const wanted: Array<{ _id: string; routing?: string }> = []
    yield* guard(() => {
      for (const key of keys) {
        const [_id, routing] = [spec.idOf(key), spec.routingOf(key, {})]
        const source = staged?.get(_id)?.[2]
        if (source === undefined) wanted.push({ _id, ...(routing !== undefined && { routing }) })
        else if (source !== null) sources.push(parseJson(source))
      }
    })
    for (let first = 0; first < wanted.length; first += IDS_PER_LOAD) {
      // The whole of `_source`: to filter it, the server would parse it and round its numbers.
      const docs = wanted.slice(first, first + IDS_PER_LOAD)
      const { body } = yield* cluster.call({ method: "POST", path: [index, "_mget"], body: { docs } })
      for (const at of docs.keys()) {
        const answer = isArray(body.docs) ? body.docs[at] : undefined
        const { found, error, _source } = isObject(answer) ? answer : ({} as Document)
        if (found === true) sources.push(_source)
        else if (found !== false) return yield* new Transient({ place: spec.alias, message: reasonOf(error) })
      }
    }
    return yield* guard(() => sources.map((source) => documentIn(source, spec)))
  })

function documentIn(source: Json | undefined, { alias, layout }: IndexSpec): Document {
  const field = layout.contents.storedDocument ?? ""
  if (isObject(source) && isObject(source[field])) return objectAt(source, field)
  throw new Blocked({
    place: alias,
    message: `a stored document lacks ${field}, into which changes are reduced`,
    remedy: "See that no template or pipeline takes it out of _source, and run tailrace backfill for this task.",
  })
}
