import { realpathSync, renameSync, statSync, writeFileSync } from "node:fs"
import { fileURLToPath } from "node:url"
import { DocumentSchema, isObject, jsonSchemaFromEffect, locate, stringifyJson } from "@tailrace/documents"
import { type ConfigSchema, isSealed, seal } from "@tailrace/pipeline"
import { readText } from "./source-file.js"
import type { Spec } from "./spec.js"
import { expandVariables, hasVariables } from "./variables.js"

/** A secret that stands in a catalog as plain text. */
export interface PlainSecret {
  readonly spec: Spec
  /** The URL that alone may be sent it. */
  readonly audience?: string | undefined
}

type Leaf = readonly [path: ReadonlyArray<string>, text: string]

/** A secret that is JSON, such as a service account's key, may be written as a mapping. */
const textOf = (value: unknown): string => (isObject(value) ? stringifyJson(value) : String(value))

function textsIn(value: unknown, path: ReadonlyArray<string> = []): Array<Leaf> {
  if (typeof value === "string") return [[path, value]]
  if (!isObject(value) && !Array.isArray(value)) return []
  const inner = Object.entries(value).flatMap(([name, child]) => textsIn(child, [...path, name]))
  return isObject(value) ? [[path, textOf(value)], ...inner] : inner
}

/** The written values that became secrets of `options`, whatever a connector's spelling did to their names. */
export function plainSecretsIn(written: Spec, options: unknown, schema: ConfigSchema<unknown>): Array<Spec> {
  const { shape } = new DocumentSchema(jsonSchemaFromEffect(schema))
  const plain = textsIn(written.value).filter(([, text]) => !isSealed(text) && !hasVariables(text))
  return textsIn(options)
    .filter(([path]) => locate(shape, path).shape.facts["x-secret"] === true)
    .flatMap(([path, secret]) => {
      const equal = plain.filter(([, text]) => expandVariables(text).expanded === secret)
      const sameName = equal.filter(([other]) => other.at(-1) === path.at(-1))
      return (sameName.length > 0 ? sameName : equal).map(([found]) => written.at(...found))
    })
}

/** Replaces each secret in its file by its ciphertext, and leaves every other character as it is. Gives their places. */
export async function encryptInPlace(
  secrets: ReadonlyArray<PlainSecret>,
  recipients: ReadonlyArray<string>,
): Promise<Array<string>> {
  const local = secrets.filter(({ spec }) => spec.file.url.protocol === "file:")
  for (const href of new Set(local.map(({ spec }) => spec.file.url.href))) {
    const inFile = local.filter(({ spec }) => spec.file.url.href === href)
    const byStart = new Map(inFile.map((secret) => [secret.spec.range[0], secret]))
    let text = await readText(new URL(href))
    for (const [, { spec, audience }] of [...byStart].sort(([left], [right]) => right - left)) {
      const [start, end] = spec.range
      const sealed = await seal(expandVariables(textOf(spec.value)).expanded, recipients, audience)
      // A block owns the line ends after it.
      text = `${text.slice(0, start)}"${sealed}"${/\s*$/.exec(text.slice(start, end))?.[0]}${text.slice(end)}`
    }
    const path = realpathSync(fileURLToPath(href))
    writeFileSync(`${path}.new`, text, { mode: statSync(path).mode })
    renameSync(`${path}.new`, path)
  }
  return [...new Set(local.map(({ spec }) => spec.place))]
}
