import type { Decimal } from "./decimal.js"

/** A JSON value. Integers past 2^53 are `bigint`s; other numbers that a double would change are `Decimal`s. */
export type Json = null | boolean | number | bigint | Decimal | string | ReadonlyArray<Json> | JsonObject

/** A JSON object, such as a document. Documents are shared between tasks, so nobody may change one. */
export interface JsonObject {
  readonly [property: string]: Json
}

/** What a collection holds. */
export type Document = JsonObject

export type MutableObject = Record<string, Json>

export const isArray = (value: Json | undefined): value is ReadonlyArray<Json> => Array.isArray(value)

/** True for plain objects only: not arrays, `Decimal`s or other class instances. */
export function isObject(value: unknown): value is JsonObject {
  if (typeof value !== "object" || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === Object.prototype || prototype === null
}

/** Reads a property without ever finding one of `Object.prototype`'s. */
export const getOwn = (object: JsonObject, name: string): Json | undefined =>
  Object.hasOwn(object, name) ? object[name] : undefined

/** Writes a property, treating `__proto__` as an ordinary name. */
export function setOwn(object: MutableObject, name: string, value: Json): void {
  if (name !== "__proto__") object[name] = value
  else Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true })
}

export function mapValues(object: JsonObject, change: (value: Json, name: string) => Json): MutableObject {
  const result: MutableObject = {}
  for (const [name, value] of Object.entries(object)) setOwn(result, name, change(value, name))
  return result
}

/** Makes a value read-only at every depth before it is handed to a user's code. */
export function deepFreeze<Value extends Json>(value: Value): Value {
  if (typeof value !== "object" || value === null) return value
  for (const child of Object.values(value) as Array<Json>) if (typeof child === "object") deepFreeze(child)
  return Object.freeze(value)
}

/** A copy with every string, at any depth, replaced. Property names stay. */
export function mapStrings(value: Json, change: (text: string) => unknown): unknown {
  if (typeof value === "string") return change(value)
  if (isArray(value)) return value.map((item) => mapStrings(item, change))
  if (!isObject(value)) return value
  return Object.fromEntries(Object.entries(value).map(([name, child]) => [name, mapStrings(child, change)]))
}
