import {
  type Document,
  type Entry,
  isObject,
  type Json,
  type Key,
  packKey,
  parseJson,
  toJson,
} from "@tailrace/documents"
import * as Effect from "effect/Effect"
import { isIterable } from "effect/Predicate"
import type * as Schema from "effect/Schema"
import { type Codec, codecOf } from "../codec.js"
import { Collection, type CollectionOptions, type FieldOf } from "../collection.js"
import { Blocked } from "../failure.js"
import type { TaskOptions } from "../on-error.js"
import { InvalidPipeline, type Problem } from "../problem.js"
import type { StateSpace } from "../state.js"
import { computed } from "./computed.js"
import { whenReady } from "./eventually.js"
import { shuffleKeyOf, shuffleProblems, shufflesDeletes } from "./shuffle-key.js"
import type { DerivationTask, Deriver, DeriverContext, Eventually } from "./task.js"
import { type KeyFieldsOf, Removal, type StateSlot, type Transform, type TransformBuilder } from "./transform.js"
import { assertTransforms, TRANSFORM_RULES } from "./transform-options.js"

/** The options of `Derivation.make`. */
export interface DerivationOptions<A, K extends string, S> extends CollectionOptions<A, K>, TaskOptions {
  /** The type of the value kept for each shuffle key. Without it, that is any JSON. */
  readonly state?: (Schema.Schema.AnyNoContext & { readonly Type: S }) | undefined
  /** How many shards share the work. The default is 1, which alone keeps source transactions whole. */
  readonly shards?: number | undefined
  /** The transforms, by name. */
  readonly transforms: (
    builder: TransformBuilder<NoInfer<A>, NoInfer<K>, NoInfer<S>>,
  ) => Readonly<Record<string, Transform<NoInfer<A>, KeyFieldsOf<NoInfer<A>, NoInfer<K>>, NoInfer<S>>>>
}

type AnyTransform = Transform<unknown, unknown, unknown> & { readonly name: string }

/** A collection that functions derive from others, with durable state for each shuffle key. */
export function make<A = Document, const K extends FieldOf<A> = FieldOf<A>, S = Json>(
  name: string,
  options: DerivationOptions<A, K, S>,
): Collection<A, K> {
  const self: Collection<A, K> = new Collection(name, options, (): DerivationTask => {
    const from = (source: Collection, options: unknown): never => ({ source, options }) as never
    const named = options.transforms({ from, self } as TransformBuilder<A, K, S>)
    assertTransforms(name, TRANSFORM_RULES.make, isObject(named as unknown) ? flattened(name, named) : named)
    const transforms = Object.entries(named).map(([name, transform]) => ({ ...transform, name }) as AnyTransform)
    return {
      _tag: "Derivation",
      name,
      target: self,
      onError: options.onError,
      shards: options.shards ?? 1,
      transforms: transforms.map(
        ({ name, source, options: { shuffle = "any", run, onDelete, onTruncate, ...read } }) => ({
          name,
          source: { ...read, collection: source },
          shuffle: shuffleKeyOf(source, shuffle),
        }),
      ),
      problems: () => problemsOf(name, transforms),
      open: (context) => Effect.sync(() => deriver(self, transforms, codecOf(options.state), context)),
    }
  })
  return self
}

/** Each transform's source beside its options, as the other kinds of derivation have them. */
const flattened = (task: string, transforms: object): object =>
  Object.fromEntries(
    Object.entries(transforms).map(([name, transform]) => {
      if (isObject(transform) && "options" in transform)
        return [name, { ...Object(transform.options), source: transform.source }]
      const remedy = "Write it as from(source, { run })."
      throw new InvalidPipeline({
        problems: [{ subject: task, path: ["transforms", name], message: "this is no transform", remedy }],
      })
    }),
  )

function problemsOf(subject: string, transforms: ReadonlyArray<AnyTransform>): Array<Problem> {
  const shuffled = transforms.map((transform) => ({ ...transform, shuffle: transform.options.shuffle ?? "any" }))
  const unreachable = shuffled.filter(
    ({ source, shuffle, options }) => typeof options.onDelete === "function" && !shufflesDeletes(source, shuffle),
  )
  return [
    ...shuffleProblems(subject, shuffled),
    ...unreachable.map(({ name, source }) => ({
      subject,
      path: ["transforms", name, "onDelete"],
      message: `a delete holds only the key of ${source.name}, so its shuffle key is unknown`,
      remedy: "Shuffle by fields of the source's key, or read Derivation.changes(source), which has the old document.",
    })),
  ]
}

function deriver(
  target: Collection,
  transforms: ReadonlyArray<AnyTransform>,
  stateCodec: Codec<unknown>,
  { state }: DeriverContext,
): Deriver {
  const states = state.space<Json>("transforms")
  const keyFunctions = transforms.map(({ source, options }) => shuffleKeyOf(source, options.shuffle ?? "any"))
  const remove = (key: unknown): Removal<unknown> => new Removal(key)
  const targetCodec = codecOf<unknown>(target.options.schema)

  function* everyState(): Iterable<readonly [Key, StateSlot<unknown>]> {
    for (const [packed] of states.scan()) yield [parseJson(packed) as Key, new Slot(states, stateCodec, () => packed)]
  }
  const toEntry = (output: unknown): Entry =>
    output instanceof Removal
      ? { op: "delete", document: targetCodec.encodeSome(output.key) as Document }
      : computed(target, targetCodec.encode(output))
  function* lazyEntries(outputs: Iterable<unknown>): Iterable<Entry> {
    for (const output of outputs) yield toEntry(output)
  }
  const toEntries = (outputs: unknown): Iterable<Entry> => {
    if (Array.isArray(outputs)) return outputs.map(toEntry)
    return outputs === undefined ? [] : isIterable(outputs) ? lazyEntries(outputs) : [toEntry(outputs)]
  }

  return {
    holdsNoInput: true,
    transform({ read, change }): Eventually<Iterable<Entry>> {
      const { name, source, options } = transforms[read] as AnyTransform
      const { run, onDelete, onTruncate = onDelete === "ignore" ? onDelete : undefined } = options
      const shuffleKey = (): string => packKey(keyFunctions[read]?.(change) ?? [])
      const context = { state: new Slot(states, stateCodec, shuffleKey), remove }
      if (change.op === "put") return whenReady(run(source.codec.decode(change.document), context), toEntries)
      if (change.op === "delete") {
        if (onDelete === undefined) throw unhandled(name, source.placeOf(change.document), "deleted", "onDelete")
        if (onDelete === "ignore") return []
        return whenReady(onDelete(source.codec.decodeSome(change.document), context), toEntries)
      }
      if (onTruncate === undefined) throw unhandled(name, source.name, "truncated", "onTruncate")
      return onTruncate === "ignore" ? [] : whenReady(onTruncate({ states: everyState(), remove }), toEntries)
    },
  }
}

const unhandled = (transform: string, place: string, happened: string, handler: string): Blocked =>
  new Blocked({
    place,
    message: `it was ${happened}, and transform ${transform} does not say what that means`,
    remedy: `Give the transform an ${handler} function, or ${handler}: "ignore".`,
  })

class Slot implements StateSlot<unknown> {
  private packed: string | undefined

  /** The key is worked out on first use, so that a transform without state never pays for it. */
  constructor(
    private readonly space: StateSpace<Json>,
    private readonly codec: Codec<unknown>,
    private readonly packKey: () => string,
  ) {}

  get(): unknown {
    const stored = this.space.get(this.key)
    // A copy, so that the transform may change the value and set it again.
    return stored === undefined ? undefined : toMutable(this.codec.decode(stored), stored)
  }

  set(value: unknown): void {
    this.space.set(this.key, this.codec.encode(value))
  }

  delete(): void {
    this.space.delete(this.key)
  }

  private get key(): string {
    this.packed ??= this.packKey()
    return this.packed
  }
}

const toMutable = (decoded: unknown, stored: Json): unknown => (decoded === stored ? toJson(stored) : decoded)
