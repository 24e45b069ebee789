import { excerpt, isInferredAs, isNumeric, type Json, NOTES, type Shape, typeOf } from "@tailrace/documents"

// A column that an index or a view depends on may be unable to change its type. A sender must not stop a task by that,
// so an inferred field's column then stays as it is, and refuses the values of other types.

export const isInferred = ({ facts }: Shape): boolean => NOTES.seen in facts

/** A JSON type, or a format of strings. */
export type ColumnKind = "boolean" | "integer" | "number" | "string" | "date" | "date-time" | "uuid"

function isOfKind(kind: ColumnKind, value: Json): boolean {
  if (kind === "number") return isNumeric(value)
  return typeOf(value) === kind || (typeof value === "string" && isInferredAs(kind, value))
}

/** Makes an encoder throw for a value of another kind, which the database might convert without a word. */
export const onlyOfKind =
  <A>(kind: ColumnKind, encode: (value: Json | undefined) => A) =>
  (value: Json | undefined): A => {
    if (value === undefined || value === null || isOfKind(kind, value)) return encode(value)
    throw new Error(
      `is ${excerpt(value, 60)}, but its column takes only ${kind} values, and cannot be widened while an index, a view or the like depends on it`,
    )
  }
