import type { State, StateSpace } from "@tailrace/pipeline"

/** How a binding's files are named and begun. */
export interface SeriesLayout {
  readonly folder: string
  readonly extension: string
  readonly header: string
  /** It differs between layouts whose lines must not share a file. */
  readonly signature: string
  readonly backfill: number
  readonly sizeLimit: number
}

/** A file whose text is in the state, as so many chunks. */
export type StagedFile = {
  readonly name: string
  readonly signature: string
  readonly chunks: number
  readonly bytes: number
  /** It begins its folder, or this data directory's claims, so another may have written its name without a claim. */
  readonly isFirst: boolean
  /** Nobody had claimed its name before this data directory did. */
  readonly isClaimed: boolean
}

type Position = {
  readonly backfill: number
  /** The number of the folder. It begins as the backfill counter. */
  readonly version: number
  /** The number of the next file to be begun. */
  readonly next: number
  readonly open: StagedFile | null
  /** It has claimed a name, and so claims all later ones, whatever its rights. */
  readonly hasClaimed: boolean
}

const CHUNK_BYTES = 256 * 1024

const padded = (number: number, digits: number): string => String(number).padStart(digits, "0")

/**
 * One binding's files, up to their upload. A file's name and text commit with the checkpoint before it is sent, so
 * every attempt sends the same text under the same name.
 */
export class Series {
  private readonly positions: StateSpace<Position>
  private readonly ended: StateSpace<StagedFile>
  private readonly chunks: StateSpace<string>
  private position: Position

  constructor(
    private readonly id: string,
    private readonly layout: SeriesLayout,
    state: State,
  ) {
    this.positions = state.space("positions")
    this.ended = state.space(`ended/${id}`)
    this.chunks = state.space(`chunks/${id}`)
    const { backfill } = layout
    this.position = this.positions.get(id) ?? { backfill, version: backfill, next: 0, open: null, hasClaimed: false }
    if (this.position.backfill !== backfill) {
      // The new folder gets all of it again, and what waits may be the very thing that could not be sent.
      this.endFile()
      for (const file of this.waiting()) this.forget(file)
      this.move({ backfill, version: Math.max(backfill, this.position.version + 1), next: 0 })
    }
  }

  get folder(): string {
    return this.layout.folder
  }

  /** The first name that no commit has given to a finished file, with and without compression. Both must be free. */
  get firstFreeNames(): Array<string> {
    const plain = (this.position.open?.name ?? this.nameOf(this.position.next)).replace(/\.gz$/, "")
    return [`${plain}.gz`, plain]
  }

  append(lines: Iterable<string>): void {
    const { signature, sizeLimit } = this.layout
    if (this.position.open?.signature !== signature) this.endFile()
    let [text, bytes] = ["", 0]
    for (const line of lines) {
      const file = this.position.open ?? this.beginFile()
      text += line
      bytes += Buffer.byteLength(line)
      const isFull = file.bytes + bytes >= sizeLimit
      if (!isFull && bytes < CHUNK_BYTES) continue
      this.addChunk(file, text, bytes)
      ;[text, bytes] = ["", 0]
      if (isFull) this.endFile()
    }
    if (this.position.open !== null && bytes > 0) this.addChunk(this.position.open, text, bytes)
  }

  /** Files cannot be taken back, so a collection that was emptied goes on in a new folder, which shows even if empty. */
  startOver(): void {
    if (this.position.next === 0) return
    this.endFile()
    this.move({ version: this.position.version + 1, next: 0 })
    this.beginFile()
  }

  endFile(): void {
    const { open } = this.position
    if (open === null) return
    this.ended.set(open.name, open)
    this.move({ open: null })
  }

  /** The files that are ended and not yet known to be uploaded, oldest first. */
  *waiting(): Iterable<StagedFile> {
    for (const [, file] of this.ended.scan()) yield file
  }

  get hasClaimed(): boolean {
    return this.position.hasClaimed
  }

  noteClaim(file: StagedFile): void {
    this.ended.set(file.name, { ...file, isClaimed: true, isFirst: file.isFirst || !this.hasClaimed })
    this.move({ hasClaimed: true })
  }

  *textOf({ name, chunks }: StagedFile): Iterable<string> {
    for (let index = 0; index < chunks; index++) {
      const text = this.chunks.get(`${name}/${index}`)
      if (text === undefined) throw new Error(`part ${index} of ${name} is missing from the state`)
      yield text
    }
  }

  forget({ name, chunks }: StagedFile): void {
    for (let index = 0; index < chunks; index++) this.chunks.delete(`${name}/${index}`)
    this.ended.delete(name)
  }

  private nameOf(number: number): string {
    const { folder, extension } = this.layout
    return `${folder}/v${padded(this.position.version, 10)}/${padded(number, 20)}${extension}`
  }

  private beginFile(): StagedFile {
    const { header, signature } = this.layout
    const name = this.nameOf(this.position.next)
    const file = { name, signature, chunks: 0, bytes: 0, isFirst: this.position.next === 0, isClaimed: false }
    this.move({ next: this.position.next + 1 })
    return this.addChunk(file, header, Buffer.byteLength(header))
  }

  private addChunk(file: StagedFile, text: string, bytes: number): StagedFile {
    const open = { ...file, chunks: file.chunks + 1, bytes: file.bytes + bytes }
    this.chunks.set(`${file.name}/${file.chunks}`, text)
    this.move({ open })
    return open
  }

  private move(change: Partial<Position>): void {
    this.position = { ...this.position, ...change }
    this.positions.set(this.id, this.position)
  }
}
