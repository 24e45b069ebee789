/** The bytes in a size such as `500MB` or `10GiB`, or in a number of bytes; `undefined` if it is neither. */
export function parseBytes(given: unknown): number | undefined {
  if (typeof given !== "string") return typeof given === "number" && given >= 0 ? given : undefined
  const [, amount, prefix = "", isBinary] = /^(\d+(?:\.\d+)?) ?(?:([KMGT])(i?))?B$/i.exec(given) ?? []
  const power = prefix === "" ? 0 : "KMGT".indexOf(prefix.toUpperCase()) + 1
  return Number(amount) * (isBinary ? 1024 : 1000) ** power || undefined
}
