import {
  type Document,
  DocumentError,
  isArray,
  isObject,
  type Json,
  parsePointer,
  stringifyJson,
} from "@tailrace/documents"
import { Blocked, type Collection } from "@tailrace/pipeline"

const OVER_A_LIMIT = ["tooLarge", "tooDeep"]

/** No schema can lift a limit, so this is the remedy for a captured document that is over one. */
const shrinkOrReject = ({ name }: Collection): string =>
  `Set such documents aside with onError: reject (for a mirror, --on-error reject), or make this one smaller at the source and run tailrace backfill ${name}.`

/** Gives a document's fault its place and remedy. Other errors pass unchanged. */
export function blame(error: unknown, collection: Collection, document: Document, remedy: string): unknown {
  if (!(error instanceof DocumentError)) return error
  const { kind, pointer } = error
  const isSecret = kind === "schemaViolation" && collection.writeSchema.redacts(parsePointer(pointer)[0])
  const reason = isSecret ? withoutValue(error.reason) : error.reason
  const isCaptured = collection.derivation === undefined
  return new Blocked({
    place: typeof document === "object" && document !== null ? collection.placeOf(document) : collection.name,
    message: `${pointer || "the document"} ${reason}`,
    remedy: `${OVER_A_LIMIT.includes(kind) && isCaptured ? shrinkOrReject(collection) : remedy} Nothing was skipped.`,
    cause: isSecret ? undefined : error,
  })
}

/** The validator's own reasons end with the value. A filter's may have it anywhere. */
const withoutValue = (reason: string): string =>
  `${/^(must .*?|is required.*?)(?:, but is |$)/s.exec(reason)?.[1] ?? "does not match its schema"} (its value is redacted)`

const scalarsIn = (value: Json): Array<string> =>
  isArray(value) || isObject(value) ? Object.values(value).flatMap(scalarsIn) : value === null ? [] : [String(value)]

/** A connector's fault with a document, in other words if it quotes the start of a value that is redacted. */
export function withoutSecrets(fault: Blocked, { writeSchema }: Collection, document: Document): Blocked {
  if (!writeSchema.redacts()) return fault
  const quotes = (value: Json): boolean =>
    scalarsIn(value).some((text) => text !== "" && fault.message.includes(stringifyJson(text.slice(0, 8)).slice(1, -1)))
  const [field] = Object.entries(document).find(([name, value]) => writeSchema.redacts(name) && quotes(value)) ?? []
  if (field === undefined) return fault
  return new Blocked({
    place: fault.place,
    message: `its ${field} cannot be read (its value is redacted)`,
    remedy: fault.remedy,
  })
}
