/** The bytes by which messages, and their parts, say what kind they are. */
export const codesOf = (letters: string): Array<number> => [...Buffer.from(letters)]

/** A message's type and length. */
export const HEADER_BYTES = 5

/** A message to the server. */
export function frame(type: string, body: string | Buffer = ""): Buffer {
  const length = Buffer.byteLength(body)
  const buffer = Buffer.allocUnsafe(HEADER_BYTES + length)
  buffer.write(type)
  buffer.writeUInt32BE(length + 4, 1)
  if (typeof body === "string") buffer.write(body, HEADER_BYTES, length === body.length ? "latin1" : "utf8")
  else body.copy(buffer, HEADER_BYTES)
  return buffer
}
