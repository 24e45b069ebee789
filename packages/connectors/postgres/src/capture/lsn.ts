/** A position in the write-ahead log. */
export type Lsn = bigint

export function parseLsn(text: string): Lsn {
  const [high, low] = text.split("/")
  return (BigInt(`0x${high}`) << 32n) | BigInt(`0x${low}`)
}

export const formatLsn = (lsn: Lsn): string =>
  `${(lsn >> 32n).toString(16)}/${(lsn & 0xffffffffn).toString(16)}`.toUpperCase()

export const later = (left: Lsn, right: Lsn): Lsn => (left - right > 0n ? left : right)
