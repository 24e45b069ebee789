import { type Change, type Key, keyExtractor, kindOf, project, toJson, toPointer } from "@tailrace/documents"
import { keyLocationFault } from "../check-collection.js"
import type { Collection } from "../collection.js"
import type { Problem } from "../problem.js"

export type Shuffle = "any" | ReadonlyArray<string> | ((document: never) => Key)

/** A delete holds only the source's key, so its shuffle key is known only if that is a part of it. */
export const shufflesDeletes = (source: Collection, shuffle: Shuffle): boolean =>
  shuffle === "any" ||
  (typeof shuffle !== "function" && shuffle.every((field) => source.key.includes(toPointer(field))))

/** Gives a change's shuffle key. A delete that lacks it goes by the source's key, so that exactly one shard gets it. */
export function shuffleKeyOf(source: Collection, shuffle: Shuffle): (change: Change) => Key {
  if (shuffle === "any") return ({ document }) => source.keyOf(document)
  let extract: ((document: Change["document"]) => Key) | undefined
  const hasDeleteKey = shufflesDeletes(source, shuffle)
  return ({ op, document }) => {
    if (op !== "put" && !hasDeleteKey) return source.keyOf(document)
    if (typeof shuffle === "function") return [toJson(shuffle(source.codec.decode(document) as never))].flat()
    extract ??= keyExtractor(source.readSchema.shape, shuffle.map(toPointer))
    return extract(document)
  }
}

/** Shuffle keys must be fit to be keys, and agree in their types across a derivation's transforms. */
export function shuffleProblems(
  subject: string,
  transforms: ReadonlyArray<{ readonly name: string; readonly source: Collection; readonly shuffle: Shuffle }>,
): Array<Problem> {
  const problems: Array<Problem> = []
  let first: { name: string; types: string } | undefined
  for (const { name, source, shuffle } of transforms) {
    if (shuffle === "any" || typeof shuffle === "function") continue
    const path = ["transforms", name, "shuffle"]
    const pointers = shuffle.map(toPointer)
    const faults = pointers.flatMap((pointer) => keyLocationFault(source.readSchema.shape, pointer) ?? [])
    problems.push(...faults.map((fault) => ({ subject, path, ...fault })))
    if (faults.length > 0) continue
    const types = pointers.map((pointer) => kindOf(project(source.readSchema.shape, pointer).shape)).join(", ")
    first ??= { name, types }
    if (types === first.types) continue
    const message = `the shuffle key is [${types}], but that of transform ${first.name} is [${first.types}]`
    problems.push({ subject, path, message, remedy: "Shuffle every transform by keys of the same types." })
  }
  return problems
}
