import { type Document, decodeStored, encodeStored, excerpt, type Key, parseJson } from "@tailrace/documents"
import { Blocked, type Failure, guard, type Row, Transient, Warnings, type Write } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { BulkItem, BulkSender } from "./bulk.js"
import type { Cluster } from "./cluster.js"
import type { IndexSpec } from "./layout.js"
import { loadDocuments } from "./load.js"
import { isTermTooLong, longTextsIn, type TextPath } from "./long-texts.js"
import { unindexedAbove } from "./mapping.js"
import type { Marker } from "./markers.js"
import type { Progress } from "./progress.js"
import type { Staged, StagedEntry, Staging } from "./staging.js"
import type { Target } from "./target.js"

export interface WriterParts {
  readonly cluster: Cluster
  readonly sender: BulkSender
  readonly marker: Marker
  readonly spec: IndexSpec
  readonly staged: Staging
  readonly save: (progress: Progress) => void
  readonly reject: ((row: Row, reason: string) => void) | undefined
}

interface Item extends BulkItem {
  readonly staged: Staged
}

/** The server forgets a deleted document's version after a minute, so a writer that was held up must not go on blindly. */
const FENCE_MILLIS = 10_000
const IDS_IN_MEMORY = 100_000

/** Versions follow the clock, so that an edit by hand, which adds one, does not get ahead of them. */
const versionAfter = (version: number): number => Math.max(version + 1, Date.now() * 100)

function takeIds(entries: Iterator<StagedEntry>): Array<string> {
  const ids: Array<string> = []
  while (ids.length < IDS_IN_MEMORY) {
    const { done, value } = entries.next()
    if (done) break
    ids.push(value[0])
  }
  return ids
}

/** One binding's transactions. Documents are staged in the shard's state, and sent once they have committed there. */
export class IndexWriter {
  /** The delta updates of the open transaction so far. */
  private appended = 0
  private fencedAt = 0
  /** Only what was staged at the start can have been sent before. */
  private isReplay = true

  constructor(
    private readonly parts: WriterParts,
    private target: Target,
    private progress: Progress,
  ) {}

  load(keys: ReadonlyArray<Key>): Effect.Effect<Array<Document>, Failure> {
    const { cluster, spec, staged } = this.parts
    return Effect.flatMap(
      guard(() => (this.isStaging ? staged.spread() : undefined)),
      (byId) => loadDocuments(cluster, this.target.name, spec, keys, byId),
    )
  }

  store({ truncate, rows }: Write): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      if (truncate) yield* this.startOver()
      if (rows.length > 0) yield* guard(() => this.stage(rows))
    })
  }

  /** Sends what the last commit staged. Sending it again writes the same documents at the same version. */
  readonly acknowledge: Effect.Effect<void, Failure> = Effect.gen(this, function* () {
    const { isReplay } = this
    this.isReplay = false
    if (!this.isStaging) return
    const { sender, marker, staged } = this.parts
    yield* marker.write(this.progress)
    this.fencedAt = Date.now()
    if (isReplay) yield* this.unstageLanded()
    yield* sender.send({
      target: this.target.name,
      requireAlias: this.target.isAlias,
      items: this.items(),
      beforeSending: this.fenceIfDue,
      onRefused: (item, reason, isConflict) => this.refused(item, reason, isConflict),
    })
    yield* guard(() => {
      staged.clear()
      this.advance({ applied: this.progress.version })
    })
    this.appended = 0
  })

  readonly settle: Effect.Effect<void, Failure> = Effect.suspend(() =>
    Effect.zipRight(this.parts.marker.check, this.target.publish),
  )

  private readonly fenceIfDue: Effect.Effect<void, Failure> = Effect.gen(this, function* () {
    const now = Date.now()
    if (Math.abs(now - this.fencedAt) < FENCE_MILLIS) return
    yield* this.parts.marker.check
    this.fencedAt = now
  })

  private unstageLanded(): Effect.Effect<void, Failure> {
    const { holds } = this.target
    if (holds === undefined) return Effect.void
    return Effect.gen(this, function* () {
      const staged = yield* guard(() => this.parts.staged.spread())
      const all = staged.scan()[Symbol.iterator]()
      for (;;) {
        const ids = yield* guard(() => takeIds(all))
        if (ids.length === 0) return
        const landed = yield* holds(ids)
        yield* guard(() => {
          for (const id of landed) staged.delete(id)
        })
      }
    })
  }

  private get isStaging(): boolean {
    return this.progress.version !== this.progress.applied
  }

  private advance(change: Partial<Progress>): void {
    this.progress = { ...this.progress, ...change }
    this.parts.save(this.progress)
  }

  private startOver(): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const { staged, marker } = this.parts
      if (this.target.isAlias) {
        yield* guard(() => staged.clear())
      }
      if (this.progress.applied === this.progress.blankAt) return
      yield* marker.check
      this.target = yield* this.target.next
      this.advance({ uuid: this.target.uuid, blankAt: this.progress.applied })
    })
  }

  private stage(rows: ReadonlyArray<Row>): void {
    const { spec, staged, reject } = this.parts
    const isFirst = !this.isStaging
    if (isFirst) this.advance({ version: versionAfter(this.progress.version) })
    const entries = rows.map(({ key, document, deleted }): StagedEntry => {
      const id = spec.layout.contents.deltaUpdates ? `${this.progress.version}-${this.appended++}` : spec.idOf(key)
      const source = deleted ? null : spec.sourceOf(document)
      return [
        id,
        [key, spec.routingOf(key, document) ?? null, source, reject === undefined ? null : encodeStored(document)],
      ]
    })
    staged.add(entries, isFirst)
  }

  private *items(): Iterator<Item> {
    const appends = this.parts.spec.layout.contents.deltaUpdates
    const version = appends ? "" : `,"version":${this.progress.version},"version_type":"external_gte"`
    for (const [id, staged] of this.parts.staged.all()) {
      const [, routing, source] = staged
      const action = appends ? "create" : source === null ? "delete" : "index"
      const route = routing === null ? "" : `,"routing":${JSON.stringify(routing)}`
      const text = `{"${action}":{"_id":${JSON.stringify(id)}${route}${version}}}\n${source === null ? "" : `${source}\n`}`
      yield { action, text, staged }
    }
  }

  private refused({ staged }: Item, reason: string, isConflict: boolean): Effect.Effect<void, Failure> {
    const { spec, marker, reject } = this.parts
    const [key, , source, document] = staged
    const place = `${spec.alias}, key ${excerpt(key)}`
    if (isConflict) {
      const message = `something else has written a newer version of this document: ${reason}`
      const remedy = "Stop the other writer, and run tailrace backfill for this task to build the index again."
      return Effect.zipRight(marker.check, new Blocked({ place, message, remedy }))
    }
    // One that was staged before the policy changed has only its fields to show.
    const row = (): Row => ({
      key,
      deleted: source === null,
      document: (document === null ? parseJson(source ?? "{}") : decodeStored(document)) as Document,
    })
    const longTexts = isTermTooLong(reason) ? longTextsIn(parseJson(source ?? "{}")) : []
    return Effect.gen(this, function* () {
      if (longTexts.length > 0) yield* this.rebuildFor(longTexts)
      if (reject !== undefined) return yield* guard(() => reject(row(), reason))
      const [text] = longTexts
      const change = text
        ? `The text at ${text.join(".")} is too long for its mapping. Map it as text or its object with enabled: false`
        : "Change the field's mapping so that it fits"
      const remedy = `${change}, or have the task set bad documents aside, and run again.`
      return yield* new Blocked({ place, message: `the server refuses this document: ${reason}`, remedy })
    })
  }

  /** Restarts the task if a new index would take the texts. Delta updates stay, since their history may be compacted. */
  private rebuildFor(longTexts: ReadonlyArray<TextPath>): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const { alias, layout } = this.parts.spec
      const { makeRoomFor } = this.target
      const helped = layout.contents.deltaUpdates || !makeRoomFor ? [] : yield* makeRoomFor(longTexts)
      if (helped.length === 0) return
      const { properties } = this.parts.spec.withLongTexts(helped).layout
      for (const path of helped) {
        const unindexed = unindexedAbove(properties, path)
        const field = (unindexed ?? path).join(".")
        const outcome = unindexed
          ? "this field of several types is now kept but cannot be searched"
          : "this field is now text, and of its object only the declared properties can be searched"
        const advice = unindexed ? "Give what you search for a projection" : `Use ${field}.keyword for exact matches`
        yield* Warnings.raise(`long texts in ${alias}`, {
          place: `${alias}, field ${field}`,
          message: `a text was too long for a flat_object, so ${outcome}`,
          remedy: `${advice}, and acknowledge this warning.`,
        })
      }
      return yield* new Transient({
        place: alias,
        message: "it needs a new index, for a text that is too long for this one",
      })
    })
  }
}
