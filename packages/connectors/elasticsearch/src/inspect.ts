import { isArray, type Json, type JsonObject, type Key, parseJson } from "@tailrace/documents"
import {
  Blocked,
  type Difference,
  deletionMark,
  type Expectation,
  type Failure,
  fieldsOf,
  guard,
  type Inspection,
  type InspectRequest,
  isSameValue,
  type StateSpace,
  Transient,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type BulkItem, BulkSender } from "./bulk.js"
import { type Cluster, connect } from "./cluster.js"
import type { IndexBinding, SearchConfig, SearchResource } from "./config.js"
import { type IndexSpec, indexSpec } from "./layout.js"
import { objectAt } from "./mapping.js"
import { fieldName } from "./names.js"
import type { Progress } from "./progress.js"
import { Staging } from "./staging.js"
import { indexTarget } from "./target.js"

type Request = InspectRequest<SearchConfig, SearchResource>
type Report = (difference: Difference) => void
type Found = readonly [id: string, routing: string | null, version: number, source: JsonObject]

const DOCUMENTS_PER_PAGE = 500

/** An index holds no checkpoint, so it is read whole, and compared once it is known what has changed meanwhile. */
export const inspect = (request: Request): Effect.Effect<Inspection, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const cluster = yield* connect(request.config)
    const comparisons = yield* Effect.forEach(request.bindings, (binding) =>
      Effect.gen(function* () {
        const spec = yield* guard(() => indexSpec(request.config, binding, cluster.product))
        const { name, uuid } = yield* indexTarget(cluster, request.task, spec)
        const progress = yield* guard(() => request.state.space<Progress>("progress").get(binding.id))
        if (progress === undefined || progress.uuid === uuid)
          return new IndexComparison(cluster, request, binding, spec, name, progress)
        const message = "its index is not the one that was last written"
        return yield* new Blocked({ place: spec.alias, message, remedy: "Let the task fill it, and try again." })
      }),
    )
    return {
      survey: Effect.forEach(comparisons, (comparison) => comparison.survey, { discard: true }),
      compare: (binding, expected, report) => (comparisons[binding] as IndexComparison).run(expected, report),
    }
  })

class IndexComparison {
  /** By id and routing: the documents that have not been matched yet. */
  private readonly found: StateSpace<Found>
  private isStaged: ((id: string) => boolean) | undefined

  constructor(
    private readonly cluster: Cluster,
    private readonly request: Request,
    private readonly binding: IndexBinding,
    private readonly spec: IndexSpec,
    private readonly index: string,
    private readonly progress: Progress | undefined,
  ) {
    this.found = request.scratch.space(`found/${binding.id}`)
  }

  readonly survey: Effect.Effect<void, Failure> = Effect.gen(this, function* () {
    const { cluster, index } = this
    yield* this.refresh
    const scroll = "5m"
    const body = { size: DOCUMENTS_PER_PAGE, sort: ["_doc"], version: true }
    let answer = yield* cluster.call({ method: "POST", path: [index, "_search"], query: { scroll }, body })
    for (;;) {
      const { hits } = objectAt(answer.body, "hits")
      const { _scroll_id: scroll_id = null, timed_out } = answer.body
      if (!isArray(hits) || timed_out === true || objectAt(answer.body, "_shards").failed !== 0)
        return yield* new Transient({ place: this.spec.alias, message: "not all of its shards could be read" })
      if (hits.length === 0)
        return yield* Effect.ignore(
          cluster.call({ method: "DELETE", path: ["_search", "scroll"], body: { scroll_id } }),
        )
      yield* guard(() => {
        for (const hit of hits as ReadonlyArray<JsonObject>) {
          const [id, routing] = [String(hit._id), typeof hit._routing === "string" ? hit._routing : null]
          this.found.set(JSON.stringify([id, routing]), [id, routing, Number(hit._version), objectAt(hit, "_source")])
        }
      })
      answer = yield* cluster.call({ method: "POST", path: ["_search", "scroll"], body: { scroll, scroll_id } })
    }
  })

  run(expected: Expectation, report: Report): Effect.Effect<void, Failure> {
    const items = this.mends(expected, report)
    if (!this.request.repairs)
      return guard(() => {
        while (!items.next().done);
      })
    const sent = new BulkSender(this.cluster).send({
      target: this.index,
      requireAlias: true,
      items,
      beforeSending: Effect.void,
      onRefused: ({ key }) => Effect.sync(() => report({ kind: "refused", key })),
    })
    return Effect.zipRight(sent, this.refresh)
  }

  private get refresh(): Effect.Effect<void, Failure> {
    return this.cluster.call({ method: "POST", path: [this.index, "_refresh"] })
  }

  /** Reports each difference, and gives the write that would mend it. */
  private *mends({ rows, inFlight }: Expectation, report: Report): Iterator<BulkItem & { readonly key: Key }> {
    const { spec, binding, found } = this
    const fields = fieldsOf(binding)
    const take = (key: Key): Found | undefined => {
      const place = JSON.stringify([spec.idOf(key), spec.routingOf(key, {}) ?? null])
      const held = found.get(place)
      found.delete(place)
      return held
    }
    for (const page of inFlight) page.forEach(take)
    for (const page of rows) {
      for (const { key, document } of page) {
        const [id, held, text] = [spec.idOf(key), take(key), spec.sourceOf(document)]
        const source = parseJson(text) as JsonObject
        const wrong = fields
          .filter((field) => held && !isSameValue(field, valueIn(source, field.field), valueIn(held[3], field.field)))
          .map(({ field }) => field)
        if (held !== undefined && wrong.length === 0) continue
        if (this.mayBeOnItsWay(id, held)) report({ kind: "inFlight", key })
        else {
          report(held ? { kind: "different", key, fields: wrong } : { kind: "missing", key })
          yield { key, ...this.write("index", id, spec.routingOf(key, document) ?? null, `${text}\n`) }
        }
      }
    }
    const mark = deletionMark(binding)
    for (const [, held] of found.scan()) {
      const [id, routing, , source] = held
      if (mark !== undefined && valueIn(source, mark.field) === "d") continue
      const parts = binding.keys.map(({ field }) => valueIn(source, field))
      const key = spec.idOf(parts) === id ? parts : [id]
      const isInFlight = this.mayBeOnItsWay(id, held)
      report({ kind: isInFlight ? "inFlight" : "extra", key })
      if (!isInFlight) yield { key, ...this.write("delete", id, routing, "") }
    }
  }

  /** The checkpoint commits before its transaction's documents are sent. */
  private mayBeOnItsWay(id: string, held: Found | undefined): boolean {
    this.isStaged ??= new Staging(this.request.state, this.binding.id).membership()
    return this.isStaged(id) && (held?.[2] ?? 0) < (this.progress?.version ?? 0)
  }

  /** Its version is past any edit by hand, and not past that of the task's next transaction. */
  private write(action: "index" | "delete", _id: string, routing: string | null, source: string): BulkItem {
    const version = Math.max((this.progress?.version ?? 0) + 1, Date.now() * 100)
    const head = { _id, ...(routing !== null && { routing }), version, version_type: "external_gte" }
    return { action, text: `${JSON.stringify({ [action]: head })}\n${source}` }
  }
}

const valueIn = (source: JsonObject, field: string): Json =>
  Object.hasOwn(source, fieldName(field)) ? (source[fieldName(field)] ?? null) : null
