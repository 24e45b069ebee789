import {
  DocumentError,
  type DocumentSchema,
  formatPointer,
  isArray,
  isObject,
  type Json,
  type JsonObject,
  parsePointer,
  type SchemaFault,
} from "@tailrace/documents"
import * as Schema from "effect/Schema"
import { Collection } from "./collection.js"
import { keywordMeantBy } from "./misspelled-keywords.js"

type SchemaOption = "schema" | "readSchema"

const MAX_COMPILE_FAULTS = 20

const compile = (collection: Collection, option: SchemaOption): DocumentSchema =>
  option === "schema" ? collection.writeSchema : collection.readSchema

/** Compiling stops at a fault, so the keyword at fault is taken out and the rest is compiled again. */
export function schemaFaults(
  collection: Collection,
  option: SchemaOption,
  earlier: ReadonlyArray<SchemaFault> = [],
): ReadonlyArray<SchemaFault> {
  try {
    const schema = compile(collection, option)
    // Other faults of what is left might be due to what was taken out.
    if (earlier.length > 0) return [...earlier, ...misspellings(schema)]
    if (schema.shape.types.has("object")) return [...misspellings(schema), ...schema.faults()]
    return [{ message: "the schema does not allow objects", remedy: "Make its root an object." }]
  } catch (error) {
    if (!(error instanceof DocumentError)) throw error
    const { pointer, reason } = error
    const message = pointer === "" ? `the schema ${reason}` : `the schema's ${error.message}`
    if (earlier.some((fault) => fault.message === message)) return earlier
    const faults = [...earlier, { message, remedy: "Correct the schema.", pointer }]
    const given = collection.options[option]
    if (pointer === "" || Schema.isSchema(given) || faults.length === MAX_COMPILE_FAULTS) return faults
    const rest = withoutKeyword(given as JsonObject, parsePointer(pointer))
    return schemaFaults(new Collection(collection.name, { ...collection.options, [option]: rest }), option, faults)
  }
}

/** Faulty annotations leave the key and the projections checkable; a schema that gives no objects does not. */
export function compiles(collection: Collection, option: SchemaOption): boolean {
  try {
    return compile(collection, option).shape.types.has("object")
  } catch {
    return false
  }
}

/** An item of a list goes with its whole list, so that no other item changes its place. */
function withoutKeyword(value: Json, [token, ...below]: ReadonlyArray<string>): Json {
  if (isArray(value)) return value.map((item, index) => (String(index) === token ? withoutKeyword(item, below) : item))
  if (!isObject(value)) return value
  const kept = Object.entries(value).flatMap(([name, part]) => {
    if (name !== token) return [[name, part]]
    return below.length === 0 || (below.length === 1 && isArray(part)) ? [] : [[name, withoutKeyword(part, below)]]
  })
  return Object.fromEntries(kept)
}

function misspellings(schema: DocumentSchema): Array<SchemaFault> {
  return schema.keywords().flatMap(([pointer, word]) => {
    const meant = keywordMeantBy(word)
    if (meant === undefined) return []
    const message = `"${word}" is no keyword, and would have no effect`
    return [{ pointer: pointer + formatPointer([word]), message, remedy: `Did you mean "${meant}"?` }]
  })
}
