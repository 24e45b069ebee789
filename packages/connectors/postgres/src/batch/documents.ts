import { locate, type MutableObject, setOwn } from "@tailrace/documents"
import { Blocked, type Collection, messageOf } from "@tailrace/pipeline"
import type pg from "pg"
import type { TextRow } from "../connection.js"
import type { TypeCatalog } from "../types.js"
import { asMidnight, decoderFor } from "../values.js"
import type { Dialect } from "./dialects.js"
import { foldedName } from "./query.js"

/** A collection that declares a Redshift column only in lower case, as Redshift gives it by default, gets it so. */
function fieldFor(column: string, { writeSchema }: Collection, { foldsNames }: Dialect): string {
  const { properties } = writeSchema.shape
  return foldsNames && !properties.has(column) && properties.has(foldedName(column)) ? foldedName(column) : column
}

/** Gives the function that turns a result's rows into documents of `target`. Both throw `Blocked`. */
export function rowDecoder(
  fields: ReadonlyArray<pg.FieldDef>,
  target: Collection,
  types: TypeCatalog,
  dialect: Dialect,
): (row: TextRow) => MutableObject {
  const taken = new Set(["_meta"])
  const columns = fields.map(({ name: given, dataTypeID }) => {
    const name = fieldFor(given, target, dialect)
    if (taken.has(name)) {
      const remedy = "Give it another name with AS, in a template."
      throw new Blocked({ message: `the column ${name} would overwrite another value of that name`, remedy })
    }
    taken.add(name)
    const type = types.get(dataTypeID)
    const { shape } = locate(target.writeSchema.shape, [name])
    const isMidnight = dialect.datesAreMidnights && type.builtIn === "date" && shape.facts.format !== "date"
    return { name, decode: isMidnight ? asMidnight : decoderFor(type, shape) }
  })
  return (row) => {
    const document: MutableObject = {}
    columns.forEach(({ name, decode }, index) => {
      const text = row[index]
      try {
        setOwn(document, name, typeof text === "string" ? decode(text) : null)
      } catch (cause) {
        const remedy = "Declare the field as a string, to capture it as text."
        throw new Blocked({ message: `column ${name}: ${messageOf(cause)}`, remedy, cause })
      }
    })
    return document
  }
}
