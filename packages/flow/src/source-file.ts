import { readFile } from "node:fs/promises"
import { dirname, relative } from "node:path"
import { fileURLToPath } from "node:url"
import { type Json, MAX_DOCUMENT_BYTES, parseNumber, toJson } from "@tailrace/documents"
import { httpFetch, messageOf } from "@tailrace/pipeline"
import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Pair,
  parseDocument,
  visit,
} from "yaml"
import { invisibleIn, withPlainSpaces } from "./invisible.js"

export type Path = ReadonlyArray<string | number>

/** A file that could not be read or parsed. `faults` are its own lines; without any, the referrer is to blame. */
export class UnreadableFile extends Error {
  constructor(
    message: string,
    readonly faults: ReadonlyArray<{ readonly place: string; readonly message: string; readonly remedy?: string }> = [],
    readonly remedy = "A path is relative to the file that it stands in.",
  ) {
    super(message)
  }
}

export const displayName = (url: URL): string =>
  url.protocol === "file:" ? relative(".", fileURLToPath(url)) : url.origin + url.pathname

/** Resolves a path or URL that stands in `base`. A file from the network may not reach this machine's files. */
export function resolveReference(reference: string, base: URL): URL {
  if (!URL.canParse(reference, base.href)) throw new UnreadableFile(`"${reference}" is neither a path nor a URL`)
  const url = new URL(reference, base)
  if (url.protocol === "file:" && base.protocol !== "file:")
    throw new UnreadableFile("a remote file may not refer to a local one")
  return url
}

const NOT_UTF8 = "it is not UTF-8"

export async function readText(url: URL): Promise<string> {
  try {
    const bytes = url.protocol === "file:" ? await readFile(url) : await download(url)
    const [first, second] = bytes
    const encoding =
      first === 0xff && second === 0xfe ? "utf-16le" : first === 0xfe && second === 0xff ? "utf-16be" : "utf-8"
    return new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch (error) {
    const code = error instanceof Error && "code" in error ? error.code : undefined
    const cause = error instanceof Error && error.cause !== undefined ? error.cause : error
    const why =
      code === "ENOENT"
        ? "there is no such file"
        : code === "ERR_ENCODING_INVALID_ENCODED_DATA"
          ? NOT_UTF8
          : messageOf(cause)
    const remedy =
      code === "ENOENT" ? undefined : why === NOT_UTF8 ? "Save it as UTF-8." : "Check that it can be reached and read."
    throw new UnreadableFile(`${displayName(url)} cannot be read: ${why}`, [], remedy)
  }
}

async function download(url: URL): Promise<Buffer> {
  if (!/^https?:$/.test(url.protocol)) throw new Error("only files and http(s) URLs can be")
  const response = await httpFetch(url, { signal: AbortSignal.timeout(30_000) })
  if (!response.ok || response.body === null) throw new Error(`the server answered ${response.status}`)
  const chunks: Array<Uint8Array> = []
  let size = 0
  for await (const chunk of response.body) {
    size += chunk.length
    if (size > MAX_DOCUMENT_BYTES) throw new Error("it is larger than 16 MiB")
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}

/** Each pass over a file with odd spaces shows more of its structure. */
const MAX_PASSES = 10

function parse(text: string, passes = 1): { text: string; lines: LineCounter; document: Document } {
  const lines = new LineCounter()
  const document = parseDocument(text, { lineCounter: lines, merge: true, stringKeys: true, prettyErrors: false })
  const plain = passes < MAX_PASSES ? withPlainSpaces(document, text) : text
  return plain === text ? { text, lines, document } : parse(plain, passes + 1)
}

/** A file and line. A character there that cannot be seen is named, as it may be the cause of the fault. */
function placeIn(url: URL, text: string, lines: LineCounter, offset: number): string {
  const { line } = lines.linePos(offset)
  const invisible = invisibleIn(text.slice(lines.lineStarts[line - 1], lines.lineStarts[line]))
  return `${displayName(url)}:${line}${invisible === undefined ? "" : `, which has ${invisible}`}`
}

/** A YAML or JSON file, with exact numbers, that knows the line of each of its values. */
export class SourceFile {
  private constructor(
    readonly url: URL,
    readonly value: Json,
    private readonly document: Document,
    private readonly lines: LineCounter,
    private readonly text: string,
  ) {}

  static async read(url: URL): Promise<SourceFile> {
    const { text, lines, document } = parse((await readText(url)).replace(/\r(?!\n)/g, "\n"))
    const at = (offset: number): string => `${displayName(url)}:${lines.linePos(offset).line}`
    // One slip makes the parser stumble on the following lines too; a tag that it does not know would be dropped.
    const [fault] = [...document.errors, ...document.warnings.filter(({ code }) => code === "TAG_RESOLVE_FAILED")]
    if (fault !== undefined) {
      const foreign = /^[ \t]*(```|\/\/|\/\*)/m.exec(text)
      const isCause =
        foreign !== null && Math.abs(lines.linePos(foreign.index).line - lines.linePos(fault.pos[0]).line) <= 1
      const what = foreign?.[1] === "```" ? "a Markdown fence" : "a comment that does not begin with #"
      const message = isCause ? `the line is ${what}` : fault.message
      const place = placeIn(url, text, lines, isCause ? foreign.index : fault.pos[0])
      throw new UnreadableFile(message, [{ place, message }])
    }
    visit(document, {
      Scalar(_, node) {
        if (typeof node.value === "number") node.value = parseNumber(node.source ?? "") ?? node.value
      },
    })
    try {
      return new SourceFile(url, toJson(document.toJS({ maxAliasCount: 10_000 }) ?? null), document, lines, text)
    } catch (error) {
      throw new UnreadableFile(messageOf(error), [{ place: at(0), message: messageOf(error) }])
    }
  }

  /** What its relative paths start from. */
  get folder(): string {
    return this.url.protocol === "file:" ? dirname(fileURLToPath(this.url)) : "."
  }

  /** The file and line of a value, or of the nearest value above it that exists. */
  placeOf(path: Path): string {
    return placeIn(this.url, this.text, this.lines, this.find(path).offset)
  }

  rangeOf(path: Path): readonly [start: number, end: number] {
    const { node } = this.find(path)
    if (!(isScalar(node) || isMap(node)) || !node.range)
      throw new UnreadableFile(`${this.placeOf(path)} holds no plain text`)
    return [node.range[0], node.range[1]]
  }

  private find(path: Path): { readonly node: unknown; readonly offset: number } {
    const resolved = (node: unknown): unknown => (isAlias(node) ? node.resolve(this.document) : node)
    const pairIn = (node: unknown, name: string): Pair | undefined => {
      if (!isMap(node)) return undefined
      const isMerge = ({ key }: Pair): boolean => isScalar(key) && key.source === "<<"
      const merged = node.items.filter(isMerge).flatMap(({ value }) => (isSeq(value) ? value.items : [value]))
      const own = node.items.find(({ key }) => isScalar(key) && key.value === name)
      return own ?? merged.map((other) => pairIn(resolved(other), name)).find((pair) => pair !== undefined)
    }
    let node: unknown = this.document.contents
    let offset = 0
    for (const token of path) {
      const pair = pairIn(node, String(token))
      const marker = isSeq(node) ? node.items[Number(token)] : pair?.key
      if (!isNode(marker)) return { node: undefined, offset }
      offset = marker.range?.[0] ?? offset
      node = resolved(pair === undefined ? marker : pair.value)
    }
    return { node, offset }
  }
}
