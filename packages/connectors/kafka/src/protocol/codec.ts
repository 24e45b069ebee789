import { Malformed, type Reader, type Writer } from "./bytes.js"

/** A value as it is written: any field may be left out, and then takes its fallback. */
export type Draft<A> = A extends Buffer
  ? A
  : A extends ReadonlyArray<infer Item>
    ? ReadonlyArray<Draft<Item>>
    : A extends object
      ? { readonly [Name in keyof A]?: Draft<A[Name]> | undefined }
      : A

/** How one type travels, in every version. */
export interface Wire<A> {
  read(reader: Reader): A
  write(writer: Writer, value: Draft<A>): void
  /** Stands for it in the versions that lack it, and where a draft leaves it out. */
  readonly fallback: A
}

export type TypeOf<W> = W extends { readonly fallback: infer A } ? A : never

/** Offsets and times stay far below 2^53; what a client sends beyond that is brought within it. */
const safe = (value: bigint): number =>
  Math.max(-Number.MAX_SAFE_INTEGER, Math.min(Number.MAX_SAFE_INTEGER, Number(value)))

const integer = (width: number): Wire<number> => ({
  read: (reader) => (width === 8 ? safe(reader.take(8).readBigInt64BE()) : reader.take(width).readIntBE(0, width)),
  write: (writer, value) => writer.int(value, width),
  fallback: 0,
})

export const int8: Wire<number> = integer(1)
export const int16: Wire<number> = integer(2)
export const int32: Wire<number> = integer(4)
export const int64: Wire<number> = integer(8)

export const boolean: Wire<boolean> = {
  read: (reader) => int8.read(reader) !== 0,
  write: (writer, value) => writer.int(+value, 1),
  fallback: false,
}

/** A type that starts with its length. */
function sized<A>(
  width: 2 | 4,
  read: (reader: Reader, length: number) => A,
  write: (writer: Writer, value: Draft<A>) => void,
  fallback: A,
): Wire<A> & { readonly orNull: Wire<A | null> } {
  const orNull: Wire<A | null> = {
    read(reader) {
      const length = reader.length(width)
      return length < 0 ? null : read(reader, length)
    },
    write: (writer, value) => (value === null ? writer.length(-1, width) : write(writer, value as Draft<A>)),
    fallback: null,
  }
  return { read: (reader) => orNull.read(reader) ?? fallback, write, fallback, orNull }
}

function writePieces(writer: Writer, pieces: ReadonlyArray<Buffer>, width: 2 | 4): void {
  writer.length(sizeOf(pieces), width)
  for (const piece of pieces) writer.pieces.push(piece)
}

export const sizeOf = (pieces: ReadonlyArray<Buffer>): number => pieces.reduce((sum, { length }) => sum + length, 0)

/** Names are echoed and stored, and even one of nothing but bad UTF-8 must still fit a 16-bit length. */
const MAX_STRING_BYTES = 8192

function readString(reader: Reader, length: number): string {
  if (length > MAX_STRING_BYTES) throw new Malformed("a string is too long")
  return reader.take(length).toString()
}

export const string = sized<string>(2, readString, (writer, text) => writePieces(writer, [Buffer.from(text)], 2), "")

/** Read as a copy, since a view that a group keeps would keep its whole frame. */
export const bytes = sized<Buffer>(
  4,
  (reader, length) => Buffer.from(reader.take(length)),
  (writer, value) => writePieces(writer, [value], 4),
  Buffer.alloc(0),
)

export const recordBatches = sized<ReadonlyArray<Buffer>>(
  4,
  (reader, length) => [reader.take(length)],
  (writer, batches) => writePieces(writer, batches, 4),
  [],
)

export const array = <A>(item: Wire<A>): ReturnType<typeof sized<ReadonlyArray<A>>> =>
  sized<ReadonlyArray<A>>(
    4,
    (reader, length) => Array.from({ length: reader.count(length) }, () => item.read(reader)),
    (writer, items) => {
      writer.length(items.length, 4)
      for (const each of items) item.write(writer, each)
    },
    [],
  )

export type Fields = Readonly<Record<string, { readonly fallback: unknown }>>
export type Struct<F extends Fields> = { readonly [Name in keyof F]: TypeOf<F[Name]> }

export function struct<F extends Fields>(fields: F): Wire<Struct<F>> {
  const entries = Object.entries(fields) as Array<[string, Wire<unknown>]>
  return {
    read(reader) {
      const value = Object.fromEntries(entries.map(([name, wire]) => [name, wire.read(reader)]))
      reader.skipTags()
      return value as Struct<F>
    },
    write(writer, value) {
      for (const [name, wire] of entries) wire.write(writer, (value as Record<string, unknown>)[name] ?? wire.fallback)
      writer.noTags()
    },
    fallback: Object.fromEntries(entries.map(([name, wire]) => [name, wire.fallback])) as Struct<F>,
  }
}

export const structs = <F extends Fields>(fields: F): ReturnType<typeof array<Struct<F>>> => array(struct(fields))

/** A field that only the versions from `first` to `last` have. */
export const between = <A>(first: number, last: number, wire: Wire<A>): Wire<A> => ({
  read: (reader) => (reader.version >= first && reader.version <= last ? wire.read(reader) : wire.fallback),
  write: (writer, value) => (writer.version >= first && writer.version <= last ? wire.write(writer, value) : undefined),
  fallback: wire.fallback,
})

export const since = <A>(first: number, wire: Wire<A>): Wire<A> => between(first, Number.POSITIVE_INFINITY, wire)

export const usually = <A>(wire: Wire<A>, fallback: A): Wire<A> => ({ ...wire, fallback })
