import { resolve } from "node:path"
import { readSecretFile, Unavailable } from "@tailrace/pipeline"

const VARIABLE = /\$(\$?)\{(?:([A-Za-z_]\w*)|file:([^}]+))\}/g

export const hasVariables = (text: string): boolean =>
  [...text.matchAll(VARIABLE)].some(([, escaped]) => escaped === "")

/**
 * Replaces each `${NAME}` by the environment's value, and each `${file:PATH}` by that file's text, found from `folder`.
 * A doubled dollar sign stands for the text itself.
 */
export function expandVariables(
  text: string,
  folder = ".",
): { readonly expanded: string; readonly missing: Unavailable | undefined } {
  let missing: Unavailable | undefined
  const expanded = text.replace(VARIABLE, (whole, escaped: string, name: string | undefined, file: string) => {
    if (escaped !== "") return whole.slice(1)
    try {
      const value = name === undefined ? readSecretFile(resolve(folder, file)) : process.env[name]
      if (value !== undefined) return value
      throw new Unavailable(`the environment variable ${name} is not set`, `Set ${name}.`)
    } catch (error) {
      missing ??= error as Unavailable
      return whole
    }
  })
  return { expanded, missing }
}
