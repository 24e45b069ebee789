import { Effect } from "effect"
import { Collection } from "tailrace"
import { Elasticsearch } from "tailrace/elasticsearch"
import { applyTask } from "../../../packages/runtime/src/administration.js"
import { directory } from "../../support/fixtures.js"
import { runUntilIdle } from "../../support/in-process.js"
import { listCapture, put } from "../../support/memory-connectors.js"
import { uniqueName } from "../../support/search.js"

export const collectionOf = (properties, key = ["id"], more = {}) =>
  Collection.make("things", { schema: { type: "object", required: key, properties, ...more }, key })

export const [INT, TEXT] = [{ type: "integer" }, { type: "string" }]

export const NOTES = collectionOf({ id: INT, note: TEXT })

export const SUMS = collectionOf({ id: INT, n: { type: "number", reduce: { strategy: "sum" } } }, ["id"], {
  reduce: { strategy: "merge" },
})

/** One collection, fed from a list, into an index of its own. */
export function scene(url: string, collection, usual = {}) {
  const state = {
    index: uniqueName(),
    dataDir: directory(),
    transactions: [],
    task: ({ config, source = collection, ...options } = {}) =>
      Elasticsearch.materialize(`to-${state.index}`, {
        url,
        replicas: 0,
        ...config,
        indices: { [state.index]: { source, ...usual, ...options } },
      }),
    add(...changes) {
      state.transactions.push(changes.map((change) => (change.op ? change : put(collection, change))))
      return state
    },
    run: (options = {}) =>
      runUntilIdle(state.dataDir, listCapture([options.source ?? collection], state.transactions), state.task(options)),
    /** What a run that fails says. */
    failure: (options) =>
      state.run(options).then(
        () => "it did not fail",
        (error) => error.message,
      ),
    plan: (options) => Effect.runPromise(applyTask(state.task(options), true)),
  }
  return state
}
