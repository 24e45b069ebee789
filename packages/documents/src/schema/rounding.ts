import { DocumentError, throwWithin } from "../errors.js"
import { isArray, isObject, type Json } from "../json.js"
import type { Shape } from "./shape.js"

/**
 * Throws where a computed value has a double past 2^53 and its schema an integer. Every such double is whole, so it
 * would pass the schema, but arithmetic has most likely rounded it.
 */
export function refuseRounded(shape: Shape | undefined, value: Json): void {
  if (shape === undefined) return
  if (typeof value === "number") {
    if (Math.abs(value) <= Number.MAX_SAFE_INTEGER || shape.types.has("fraction")) return
    const reason = `is ${value}, a floating-point number too large to be an exact integer; compute it as an exact one`
    throw new DocumentError("schemaViolation", reason)
  }
  if (typeof value !== "object") return
  let token: string | number = 0
  try {
    if (isArray(value)) {
      for (token = 0; token < value.length; token++)
        refuseRounded(shape.tuple[token] ?? shape.items, value[token] as Json)
    } else if (isObject(value)) {
      for (token in value) refuseRounded(shape.properties.get(token) ?? shape.additional, value[token] as Json)
    }
  } catch (error) {
    throwWithin(token, error)
  }
}
