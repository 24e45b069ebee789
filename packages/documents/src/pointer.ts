import { escapeToken } from "./errors.js"
import { getOwn, isArray, isObject, type Json } from "./json.js"

export const isPointer = (text: string): boolean => /^(?:\/(?:[^~/]|~[01])*)*$/.test(text)

export const parsePointer = (pointer: string): Array<string> =>
  pointer
    .split("/")
    .slice(1)
    .map((token) => token.replaceAll("~1", "/").replaceAll("~0", "~"))

export const formatPointer = (tokens: ReadonlyArray<string | number>): string =>
  tokens.map((token) => `/${escapeToken(String(token))}`).join("")

/** Code names a location by its top-level field, or by a JSON pointer if it starts with a slash. */
export const toPointer = (field: string): string => (field.startsWith("/") ? field : formatPointer([field]))

export const isIndex = (token: string): boolean => /^(?:0|[1-9]\d*)$/.test(token)

export function valueAt(root: Json, tokens: ReadonlyArray<string>): Json | undefined {
  let value: Json | undefined = root
  for (const token of tokens) {
    if (isObject(value)) value = getOwn(value, token)
    else if (isArray(value) && isIndex(token)) value = value[Number(token)]
    else return undefined
  }
  return value
}
