import type { Api } from "./api.js"
import { Malformed, Reader, Writer } from "./bytes.js"
import { type Draft, int16, int32, sizeOf, string, type TypeOf } from "./codec.js"
import { GROUP_APIS } from "./group-apis.js"
import { LOG_APIS } from "./log-apis.js"

export const APIS = { ...LOG_APIS, ...GROUP_APIS }

export type ApiName = keyof typeof APIS
export type RequestOf<Name extends ApiName> = TypeOf<(typeof APIS)[Name]["request"]>
export type ResponseOf<Name extends ApiName> = Draft<TypeOf<(typeof APIS)[Name]["response"]>>

export interface Header {
  readonly name: ApiName
  readonly version: number
  readonly correlation: number
  readonly client: string
}

export interface Request extends Header {
  /** `undefined` for an ApiVersions request that is too new, which is answered in version 0. */
  readonly body: unknown
}

const NAMES = new Map(Object.entries(APIS).map(([name, { key }]) => [key, name as ApiName]))

/** Reads a frame without its length. It throws nothing but `Malformed`. */
export function decodeRequest(frame: Buffer): Request {
  const reader = new Reader(frame)
  const [key, version, correlation] = [int16.read(reader), int16.read(reader), int32.read(reader)]
  const name = NAMES.get(key)
  if (name === undefined) throw new Malformed(`there is no request ${key} here`)
  const { min, max, flexibleFrom, request } = APIS[name]
  if (version < min || version > max) {
    if (name === "apiVersions") return { name, version: 0, correlation, client: "", body: undefined }
    throw new Malformed(`there is no version ${version} of ${name} here`)
  }
  const client = string.read(reader)
  reader.version = version
  reader.flexible = version >= flexibleFrom
  reader.skipTags()
  return { name, version, correlation, client, body: request.read(reader) }
}

/** A whole frame, in pieces. */
export function encodeResponse({ name, version, correlation }: Header, body: unknown): Array<Buffer> {
  const { flexibleFrom, response } = APIS[name] as Api
  const writer = new Writer(version, version >= flexibleFrom)
  writer.int(correlation, 4)
  // A client must be able to read this header before it knows which versions there are.
  if (name !== "apiVersions") writer.noTags()
  response.write(writer, body)
  const length = Buffer.allocUnsafe(4)
  length.writeInt32BE(sizeOf(writer.pieces))
  return [length, ...writer.pieces]
}
