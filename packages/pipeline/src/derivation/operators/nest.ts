import {
  type Document,
  type Entry,
  equalJson,
  type Key,
  keyExtractor,
  MAX_DOCUMENT_BYTES,
  packKey,
  parseJson,
  sizeOf,
  sortableKey,
  toPointer,
} from "@tailrace/documents"
import type { Collection, FieldOf } from "../../collection.js"
import { Blocked } from "../../failure.js"
import type { State } from "../../state.js"
import { DerivedCollection, type OperatorOptions } from "./derived.js"
import { keyClash, referenceProblems } from "./fields.js"
import { follow, NO_OUTPUT } from "./follow.js"
import { flushIfMany, type Groups, groupingTask } from "./grouping.js"
import { decodeRest, type Joined } from "./join.js"
import { documentSchema, keyDocumentOf, withProperties } from "./schemas.js"

/** The options of `Derivation.nest`. */
export interface NestOptions<Child, As extends string> extends OperatorOptions {
  /** The collection whose rows refer to the parents. */
  readonly children: Collection<Child, string>
  /** The fields of a child that hold its parent's key, in its order. A null among them matches nothing. */
  readonly on: readonly [FieldOf<NoInfer<Child>>, ...ReadonlyArray<FieldOf<NoInfer<Child>>>]
  /** The field that gets a parent's children, in the order of their keys. */
  readonly as: As
}

/** Sizes are estimates here. This bounds memory, and the exact limit is applied to the finished document. */
const MAX_GATHERED_BYTES = 4 * MAX_DOCUMENT_BYTES

/** Each row of a collection, with the rows that refer to it in an array. A change to either side updates the result. */
export function nest<A, K extends string, Child, const As extends string>(
  name: string,
  parents: Collection<A, K>,
  { children, on, as, shards = 1, onError }: NestOptions<Child, As>,
): Collection<Joined<A, As, ReadonlyArray<Child>>, K> {
  return new DerivedCollection(name, {
    onError,
    key: parents.key,
    schema: () =>
      withProperties(documentSchema(parents.readSchema.shape), {
        [as]: { type: "array", items: documentSchema(children.readSchema.shape) },
      }),
    decode: ({ [as]: nested, ...parent }) => ({
      ...decodeRest(parents, parent, as),
      [as]: (nested as ReadonlyArray<Document>).map((child) => children.codec.decode(child)),
    }),
    decodeKey: (document) => parents.codec.decodeSome(document),
    task: () => ({
      lineage: { source: parents, added: [{ name: as, type: undefined }] },
      ...groupingTask<Document>({
        name,
        source: children,
        owners: parents,
        shards,
        onError,
        definition: { sources: [parents, children], structure: ["nest", on, as] },
        membership() {
          const parentOf = keyExtractor(children.readSchema.shape, on.map(toPointer))
          return (child) => {
            const parent = parentOf(child)
            return parent.includes(null) ? undefined : [parent, child]
          }
        },
        groups: (state) => families(parents, as, state),
      }),
      problems: () => [...referenceProblems(name, children, on, parents), ...keyClash(name, parents, as, ["as"])],
    }),
  })
}

function families(source: Collection, as: string, state: State): Groups<Document> {
  const parents = state.space<Document>("parents")
  /** By the parent's packed key, then the child's sortable one. Children are kept while their parent is absent. */
  const children = state.space<Document>("children")
  const keyDocument = keyDocumentOf(source.key)
  const touched = new Set<string>()

  function move(parent: Key, id: string, _before: Document | undefined, child: Document | undefined): void {
    const family = packKey(parent)
    const key = family + sortableKey(parseJson(id) as Key)
    if (child) children.set(key, child)
    else children.delete(key)
    touched.add(family)
  }

  function update(family: string, parent: Document | undefined): Iterable<Entry> {
    const before = parents.get(family)
    if (equalJson(before, parent)) return NO_OUTPUT
    if (parent === undefined) {
      parents.delete(family)
      return [{ op: "delete", document: keyDocument(before as Document) }]
    }
    parents.set(family, parent)
    touched.add(family)
    return flushIfMany({ touched, flush })
  }

  function* flush(): Iterable<Entry> {
    for (const family of touched) {
      touched.delete(family)
      const parent = parents.get(family)
      if (parent === undefined) continue
      const nested: Array<Document> = []
      let bytes = 0
      for (const [, child] of children.scan(family)) {
        bytes += sizeOf(child)
        if (bytes > MAX_GATHERED_BYTES) throw tooLarge(source.placeOf(parent))
        nested.push(child)
      }
      yield { op: "put", document: { ...parent, [as]: nested } }
    }
  }

  return { move, touched, flush, own: follow(source, state, "parents", { rows: parents, update }) }
}

const tooLarge = (place: string): Blocked =>
  new Blocked({
    place,
    message: "with its children it is larger than the limit of 16 MiB",
    remedy: "Nest a Derivation.map of the children that has fewer fields, or join each child to its parent instead.",
  })
