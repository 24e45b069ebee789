import { type Document, type Entry, excerpt, packKey } from "@tailrace/documents"
import { checkCollection } from "../../check-collection.js"
import { codecOf } from "../../codec.js"
import { Collection, type CollectionOptions, type FieldOf } from "../../collection.js"
import type { Problem } from "../../problem.js"
import { computed } from "../computed.js"
import type { Derived } from "./derived.js"
import { DerivedCollection, type OperatorOptions, openAs } from "./derived.js"
import { byOwnKey, follow, NO_OUTPUT } from "./follow.js"
import { documentSchema, isReduced, keyDocumentOf } from "./schemas.js"

export interface RowOptions extends OperatorOptions {
  /** Raise it to pass the whole source through an edited function. Without that, an edit holds for new changes only. */
  readonly backfill?: number | undefined
}

/** The options of `Derivation.map`. */
export interface MapOptions<In, Out, K extends string> extends CollectionOptions<Out, K>, RowOptions {
  /** Gives a row's output, whose key must have the same values as the row's, or `undefined` to leave it out. */
  readonly to: (document: In) => NoInfer<Out> | undefined
}

/** The options of `Derivation.filter`. */
export interface FilterOptions<A> extends RowOptions {
  /** Whether to keep a row. One that stops passing is deleted. */
  readonly where: (document: A) => boolean
}

/** A collection with one document for each of the source's, which follows it through updates and deletes. */
export function map<In, Out = Document, const K extends FieldOf<Out> = FieldOf<Out>>(
  name: string,
  source: Collection<In, string>,
  options: MapOptions<In, Out, K>,
): Collection<Out, K> {
  const codec = codecOf<Out>(options.schema)
  const outputOf = (document: Document, id: string): Document | undefined => {
    const mapped = options.to(source.codec.decode(document))
    if (mapped === undefined) return undefined
    const output = computed(self, codec.encode(mapped)).document
    const key = self.keyOf(output)
    if (packKey(key) === id) return output
    throw new RangeError(
      `a map must keep the values of a row's key, but gave ${excerpt(key)}; use Derivation.make to rekey`,
    )
  }
  const self: Collection<Out, K> = new Collection(name, options, () => ({
    _tag: "Derivation",
    name,
    target: self,
    onError: options.onError,
    ...rowByRow(source, self, options, outputOf),
  }))
  return self
}

/** The rows of the source that pass a test. */
export function filter<A, K extends string>(
  name: string,
  source: Collection<A, K>,
  options: FilterOptions<A>,
): Collection<A, K> {
  const outputOf = (document: Document): Document | undefined =>
    options.where(source.codec.decode(document)) ? document : undefined
  const self: Collection<A, K> = new DerivedCollection(name, {
    onError: options.onError,
    key: source.key,
    schema: () => documentSchema(source.readSchema.shape),
    decode: (document) => source.codec.decode(document),
    decodeKey: (document) => source.codec.decodeSome(document),
    task: () => ({ ...rowByRow(source, self, options, outputOf), lineage: { source } }),
  })
  return self
}

function rowByRow(
  source: Collection,
  target: Collection,
  { shards = 1, backfill }: RowOptions,
  outputOf: (document: Document, id: string) => Document | undefined,
): ReturnType<Derived["task"]> {
  return {
    shards,
    transforms: [{ name: "source", source: { collection: source, backfill }, shuffle: byOwnKey(source) }],
    problems: () => problemsOf(source, target),
    open({ state }) {
      // Reading a source with reductions again would add its history to itself.
      const structure = source.readSchema.reducer.dependsOnHistory ? (backfill ?? 0) : 0
      return openAs({ sources: [source], structure }, state, () => {
        const rows = state.space<Document>("keys")
        const keyDocument = keyDocumentOf(target.key)
        const update = (id: string, document: Document | undefined): ReadonlyArray<Entry> => {
          const output = document && outputOf(document, id)
          const known = rows.get(id)
          if (output !== undefined) {
            if (known === undefined) rows.set(id, keyDocument(output))
            return [{ op: "put", document: output }]
          }
          if (known === undefined) return NO_OUTPUT
          rows.delete(id)
          return [{ op: "delete", document: known }]
        }
        const apply = follow(source, state, "source", { rows, update })
        return { transform: ({ change }) => apply(change) }
      })
    },
  }
}

function problemsOf(source: Collection, target: Collection): Array<Problem> {
  const problems: Array<Problem> = []
  const { name: subject } = target
  if (target.key.length !== source.key.length) {
    const message = `the key has ${target.key.length} parts, but that of ${source.name} has ${source.key.length}`
    problems.push({
      subject,
      path: ["key"],
      message,
      remedy: "Name the fields that hold the source's key, in its order.",
    })
  }
  if (!isBroken(target) && isReduced(target.readSchema.shape)) {
    const message = "the schema has reduce annotations, which would count each update of a row again"
    problems.push({ subject, path: ["schema"], message, remedy: "Remove them, or use Derivation.make." })
  }
  return problems
}

const isBroken = (collection: Collection): boolean => checkCollection(collection).length > 0
