import {
  type Document,
  type Entry,
  getOwn,
  isObject,
  type Json,
  type JsonObject,
  locate,
  toJson,
} from "@tailrace/documents"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Collection, type CollectionOptions, type FieldOf } from "../collection.js"
import { Blocked, type Failure, guard, messageOf } from "../failure.js"
import type { TaskOptions } from "../on-error.js"
import type { StateSpace } from "../state.js"
import { suggest } from "../suggest.js"
import { computed } from "./computed.js"
import { whenReady } from "./eventually.js"
import { documentFor, type FlowTransform, flowShuffle, type Named, named, stamped } from "./flow-transform.js"
import { shuffleProblems } from "./shuffle-key.js"
import type { DerivationTask, Deriver, DeriverContext } from "./task.js"

/** One reading of a collection by a Flow module. */
export interface FlowModuleTransform extends FlowTransform {
  /** `any` (the default) or fields. */
  readonly shuffle?: "any" | ReadonlyArray<string> | undefined
}

/** The options of `Derivation.flowModule`. */
export interface FlowModuleOptions<A, K extends string> extends CollectionOptions<A, K>, TaskOptions {
  /** How many shards share the work, each with an instance and a state of its own. The default is 1. */
  readonly shards?: number | undefined
  /** Gives the module's exports, among them the class `Derivation`. */
  readonly load: () => Promise<unknown>
  /** The transforms, by name. Each is a method of the class, in camel case. */
  readonly transforms: () => Readonly<Record<string, FlowModuleTransform>>
}

type Instance = Readonly<Record<string, ((argument?: JsonObject) => unknown) | undefined>>

/** A collection derived by a TypeScript module written for Flow. */
export function flowModule<A = Document, const K extends FieldOf<A> = FieldOf<A>>(
  name: string,
  options: FlowModuleOptions<A, K>,
): Collection<A, K> {
  const self: Collection<A, K> = new Collection(name, options, (): DerivationTask => {
    const transforms = named(name, "flowModule", options.transforms()).map((transform) => ({
      ...transform,
      shuffle: transform.shuffle ?? "any",
    }))
    return {
      _tag: "Derivation",
      name,
      target: self,
      onError: options.onError,
      shards: options.shards ?? 1,
      transforms: transforms.map(({ name, source, shuffle, onDelete, ...read }) => ({
        name,
        source: { ...read, collection: source },
        shuffle: flowShuffle(source, shuffle),
      })),
      problems: () => shuffleProblems(name, transforms),
      open: (context) => open(self, options.load, transforms, context),
    }
  })
  return self
}

const open = (
  target: Collection,
  load: () => Promise<unknown>,
  transforms: ReadonlyArray<Named<FlowTransform>>,
  { state }: DeriverContext,
): Effect.Effect<Deriver, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const saved = state.space<Json>("module")
    const recovered = yield* guard(() => saved.get("state"))
    const instance = yield* Effect.tryPromise({
      try: async () => instantiate(await load(), recovered),
      catch: (cause) =>
        new Blocked({ message: `its module did not start: ${messageOf(cause)}`, remedy: "Mend the module.", cause }),
    })
    // What a module keeps outside its instance must not outlive the uncommitted work that put it there.
    yield* Effect.addFinalizer(() => Effect.ignore(Effect.tryPromise(async () => instance.reset?.())))
    return yield* guard(() => deriver(target, instance, transforms, saved))
  })

function instantiate(exports: unknown, recovered: Json | undefined): Instance {
  const { Derivation } = Object(exports) as { Derivation?: new (state: Json) => Instance }
  if (typeof Derivation !== "function") throw new TypeError("it exports no class named Derivation")
  const state = toJson(recovered ?? {})
  if ("startCommit" in Derivation.prototype) return new Derivation({ state })
  // A constructor may take the state itself or `{ state }`.
  if (isObject(state) && !("state" in state)) Object.defineProperty(state, "state", { value: toJson(state) })
  return new Derivation(state)
}

function methodOf(instance: Instance, transform: string): NonNullable<Instance[string]> {
  const camelCase = transform
    .replace(/[^\p{L}\p{N}]+(.?)/gu, (_, next: string) => next.toUpperCase())
    .replace(/^./u, (first) => first.toLowerCase())
  const method = instance[camelCase] ?? instance[transform]
  if (typeof method === "function") return method.bind(instance)
  const methods = Object.getOwnPropertyNames(Object.getPrototypeOf(instance))
  throw new Blocked({
    place: `transforms.${transform}`,
    message: `the class Derivation has no method ${camelCase}`,
    remedy: suggest(camelCase, methods, `Add ${camelCase}({ doc }), giving an array of documents.`),
  })
}

function deriver(
  target: Collection,
  instance: Instance,
  transforms: ReadonlyArray<Named<FlowTransform>>,
  saved: StateSpace<Json>,
): Deriver {
  const reads = transforms.map((transform) => ({
    transform,
    method: methodOf(instance, transform.name),
    needsUuid: locate(transform.source.readSchema.shape, ["_meta", "uuid"]).declared,
  }))
  function toEntries(documents: unknown): Array<Entry> {
    if (!Array.isArray(documents)) throw new TypeError("it must give an array of documents")
    return documents.map((document) => computed(target, toJson(document)))
  }
  function save({ state }: Committed): void {
    if (state?.updated === undefined) return
    const updated = toJson(state.updated)
    saved.set("state", state.mergePatch ? mergePatch(saved.get("state"), updated) : updated)
  }
  let hasMore = false
  return {
    transform(input) {
      const { transform, method, needsUuid } = reads[input.read] as (typeof reads)[number]
      const document = documentFor(transform, input.change)
      if (document === undefined) return []
      // A copy, since these modules are used to owning their input.
      return whenReady(method({ doc: toJson(needsUuid ? stamped(document, input) : document) }), toEntries)
    },
    async flush() {
      const result = await instance.flush?.()
      const { published = [], state, more }: Flushed = isObject(result) ? result : { published: result }
      if (state !== undefined) saved.set("state", toJson(state))
      hasMore = more === true
      const entries = toEntries(published)
      if (!hasMore) save(Object(await instance.startCommit?.({ runtimeCheckpoint: {} })))
      return entries
    },
    hasMore: () => hasMore,
  }
}

type Flushed = { readonly published?: unknown; readonly state?: unknown; readonly more?: unknown }
type Committed = { readonly state?: { readonly updated?: unknown; readonly mergePatch?: boolean } | null }

/** RFC 7396: objects merge by property, and a null removes one. */
function mergePatch(target: Json | undefined, patch: Json): Json {
  if (!isObject(patch)) return patch
  const before = isObject(target) ? target : {}
  const patched = Object.entries(patch).map(([name, value]) => [name, mergePatch(getOwn(before, name), value)] as const)
  return Object.fromEntries([...Object.entries(before), ...patched].filter(([name]) => getOwn(patch, name) !== null))
}
