import { randomUUID } from "node:crypto"
import { type JsonObject, parseJson, stringifyJson } from "@tailrace/documents"
import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { errorType, refusal } from "./answers.js"
import { changesBetween, mergedProperties } from "./changes.js"
import type { Cluster } from "./cluster.js"
import type { IndexSpec, Layout } from "./layout.js"
import type { TextPath } from "./long-texts.js"
import { forServer, objectAt } from "./mapping.js"

/** What an index says of itself, in its mapping's `_meta`. */
type Label = {
  readonly task: string
  readonly alias: string
  readonly number: number
  /** Shared by the generations since the backfill counter was last raised. */
  readonly lineage: string
  /** Writes go through this alias, so that they fail if the index is gone, rather than make a bare one. */
  readonly writeAlias: string
  /** The fields whose mapping is a template's. */
  readonly templated: ReadonlyArray<string>
  /** The texts that have been too long for a `flat_object`, here or in an earlier generation. */
  readonly longTexts?: ReadonlyArray<TextPath>
  /** It is missing until the index is ready. */
  readonly layout?: Layout
}

/** One of the real indices behind a binding's alias. */
export interface Generation extends Label {
  readonly name: string
  readonly uuid: string
  readonly aliases: JsonObject
  readonly mappings: JsonObject
}

/** How long searches that began on an index get to reach its shards, before it is deleted. */
const GRACE = "1 second"

export const generationName = (alias: string, number: number): string => `${alias}-${String(number).padStart(6, "0")}`

export const isLive = ({ alias, aliases }: Generation): boolean => Object.hasOwn(aliases, alias)

const pick = (object: JsonObject, isKept: (name: string) => boolean): JsonObject =>
  Object.fromEntries(Object.entries(object).filter(([name]) => isKept(name)))

/** The indices behind one alias. */
export class Generations {
  constructor(
    private readonly cluster: Cluster,
    private readonly task: string,
    private readonly alias: string,
  ) {}

  /** All of them, oldest first. It fails if the name is somebody else's. */
  get all(): Effect.Effect<Array<Generation>, Failure> {
    return Effect.flatMap(this.survey, ({ own, others: [other] }) => (other ? this.taken(other) : Effect.succeed(own)))
  }

  /** This task's, oldest first, and what else has the name. */
  get survey(): Effect.Effect<{ readonly own: Array<Generation>; readonly others: Array<string> }, Failure> {
    return Effect.gen(this, function* () {
      const { alias } = this
      const query = { ignore_unavailable: true, expand_wildcards: "all" }
      const { body } = yield* this.cluster.call({ method: "GET", path: [`${alias},${alias}-0*`], query })
      const found: Array<Generation> = []
      const others: Array<string> = []
      for (const name of Object.keys(body)) {
        const index = objectAt(body, name)
        const [aliases, mappings] = [objectAt(index, "aliases"), objectAt(index, "mappings")]
        const text = objectAt(mappings, "_meta").tailrace
        const label = typeof text === "string" ? (parseJson(text) as Label) : undefined
        const uuid = String(objectAt(objectAt(index, "settings"), "index").uuid)
        if (label?.alias === alias && name === generationName(alias, label.number)) {
          if (label.task === this.task) found.push({ ...label, name, uuid, aliases, mappings })
          else others.push(`the task ${label.task} writes it`)
        } else if (name === alias || Object.hasOwn(aliases, alias) || index.data_stream === alias) {
          others.push(`it ${name === alias ? "is an index" : `stands for ${name},`} which Tailrace did not make`)
        }
      }
      return { own: found.sort((left, right) => left.number - right.number), others }
    })
  }

  /** Makes the next one. Only the very first is searched at once. */
  create(spec: IndexSpec, earlier: ReadonlyArray<Generation>): Effect.Effect<Generation, Failure> {
    return Effect.gen(this, function* () {
      const { task, alias } = this
      const longTexts = earlier.at(-1)?.longTexts ?? []
      const { layout } = spec.withLongTexts(longTexts)
      const last = earlier.findLast((generation) => generation.layout !== undefined)
      const number = (earlier.at(-1)?.number ?? 0) + 1
      const name = generationName(alias, number)
      const lineage = last?.layout?.contents.backfill === layout.contents.backfill ? last.lineage : randomUUID()
      const writeAlias = `${name}-${randomUUID().slice(0, 8)}`
      const label = { task, alias, number, lineage, writeAlias, templated: [], longTexts }
      // What a request maps overrides a template, so inferred fields wait until it is known which the template has.
      const first = [...layout.overridden, layout.settings["sort.field"]].flat()
      const isAlias = (field: string): boolean => objectAt(layout.properties, field).type === "alias"
      const properties = pick(layout.properties, (field) => first.includes(field) && !isAlias(field))
      const mappings = {
        ...forServer({ ...layout.root, properties }),
        ...(layout.contents.routing !== null && { _routing: { required: true } }),
        _meta: { tailrace: stringifyJson(label) },
      }
      const body = { settings: layout.settings, mappings, aliases: { [writeAlias]: {} } }
      const answer = yield* this.cluster.call({ method: "PUT", path: [name], body, accept: [400] })
      // Another task may have been quicker, and is then named.
      if (errorType(answer) === "resource_already_exists_exception") yield* this.all
      if (answer.status === 400) return yield* refusal(name, answer)
      const made = yield* this.named(name)
      yield* Effect.tapError(this.putMapping(made, layout), () => Effect.ignore(this.remove([made])))
      return yield* this.named(name)
    })
  }

  update(generation: Generation, layout: Layout): Effect.Effect<void, Failure> {
    const had = generation.layout?.settings ?? {}
    const changed = Object.keys({ ...had, ...layout.settings })
      .map((name) => [name, layout.settings[name] ?? null] as const)
      .filter(([name, value]) => stringifyJson(had[name] ?? null) !== stringifyJson(value))
    const body = Object.fromEntries(changed)
    return Effect.zipRight(
      changed.length === 0
        ? Effect.void
        : this.cluster.call({ method: "PUT", path: [generation.name, "_settings"], body }),
      this.putMapping(generation, layout),
    )
  }

  /** Notes long texts in the newest index, so that the next start builds one that takes them. Gives those that it helps. */
  noteLongTexts(spec: IndexSpec, paths: ReadonlyArray<TextPath>): Effect.Effect<Array<TextPath>, Failure> {
    return Effect.gen(this, function* () {
      const newest = (yield* this.all).at(-1)
      if (newest?.layout === undefined) return []
      const { layout, longTexts: known = [] } = newest
      const helped = [...new Map(paths.map((path) => [stringifyJson(path), path])).values()].filter((path) =>
        changesBetween(layout, spec.withLongTexts([...known, path]).layout, []).some(({ isInPlace }) => !isInPlace),
      )
      if (helped.length > 0) yield* this.putMapping({ ...newest, longTexts: [...known, ...helped] }, layout)
      return helped
    })
  }

  /** Moves the alias here in one step, with any others that users gave the old index, and deletes the older ones. */
  publish(generation: Generation, all: ReadonlyArray<Generation>): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const older = all.filter(({ number }) => number < generation.number)
      if (!isLive(generation)) {
        const moves = older
          .filter(isLive)
          .flatMap(({ name, aliases, writeAlias }) =>
            Object.keys(pick(aliases, (alias) => alias !== writeAlias)).flatMap((alias) => [
              { remove: { index: name, alias } },
              { add: { ...objectAt(aliases, alias), index: generation.name, alias } },
            ]),
          )
        const actions = moves.length > 0 ? moves : [{ add: { index: generation.name, alias: this.alias } }]
        yield* this.cluster.call({ method: "POST", path: ["_aliases"], body: { actions } })
        yield* Effect.forEach(older.filter(isLive), (old) => this.searchesEnded(old))
      }
      yield* this.remove(older)
    })
  }

  remove(generations: ReadonlyArray<Generation>): Effect.Effect<void, Failure> {
    return Effect.forEach(generations, ({ name }) =>
      this.cluster.call({ method: "DELETE", path: [name], accept: [404] }),
    )
  }

  private searchesEnded({ name }: Generation): Effect.Effect<unknown, Failure> {
    const isBusy = Effect.map(this.cluster.call({ method: "GET", path: [name, "_stats", "search"] }), ({ body }) => {
      const { open_contexts = 0 } = objectAt(objectAt(objectAt(body, "_all"), "total"), "search")
      return open_contexts !== 0
    })
    return Effect.repeat(Effect.delay(isBusy, GRACE), { while: (busy) => busy, schedule: Schedule.recurs(10) })
  }

  private putMapping(generation: Generation, wanted: Layout): Effect.Effect<void, Failure> {
    const { name, uuid: _, aliases: __, mappings, layout: had, ...label } = generation
    const ours = had?.properties ?? {}
    const templated = Object.keys(objectAt(mappings, "properties")).filter(
      (field) => label.templated.includes(field) || !(Object.hasOwn(ours, field) || wanted.overridden.includes(field)),
    )
    const layout = { ...wanted, properties: mergedProperties(ours, wanted.properties) }
    const isDynamicSet = mappings.dynamic !== undefined || mappings.dynamic_templates !== undefined
    const body = {
      ...(!isDynamicSet && { dynamic: false }),
      ...forServer({ ...wanted.root, properties: pick(wanted.properties, (field) => !templated.includes(field)) }),
      // As text, since the server would otherwise read dots and numbers in it.
      _meta: { ...objectAt(mappings, "_meta"), tailrace: stringifyJson({ ...label, templated, layout }) },
    }
    return this.cluster.call({ method: "PUT", path: [name, "_mapping"], body })
  }

  private named(name: string): Effect.Effect<Generation, Failure> {
    return Effect.flatMap(this.all, (all) => {
      const found = all.find((generation) => generation.name === name)
      return found ? Effect.succeed(found) : this.taken(`${name} was changed while it was being made`)
    })
  }

  private taken(message: string): Blocked {
    return new Blocked({ place: this.alias, message, remedy: "Give the binding another index, or delete that one." })
  }
}
