import { closeSync, fstatSync, ftruncateSync, openSync, readSync, writeSync } from "node:fs"
import { deflateRawSync, inflateRawSync } from "node:zlib"
import { openSqlite } from "@tailrace/pipeline"
import type { Connection, StoredState } from "@tailrace/store"
import { removeFile } from "../replica.js"

const SPACE = "tailrace/sql-pages"
const PAGE_BYTES = 4096
/** Of SQLite's file formats: the log's header, each frame's, and where the first page gives the number of pages. */
const [WAL_HEADER_BYTES, FRAME_HEADER_BYTES, PAGE_COUNT_AT] = [32, 24, 28]

const keyOf = (page: number): string => String(page).padStart(10, "0")

/**
 * A SQL derivation's tables, kept in its state page by page. Pages, unlike rows, carry all that SQL can do: rowids,
 * sequences, triggers, virtual tables and changes of the schema.
 */
export class PagedSql {
  readonly connection: Connection
  /** Open for as long as the connection is, since closing any descriptor of a file drops the process's locks on it. */
  private readonly file: number

  constructor(
    private readonly path: string,
    private readonly state: StoredState,
  ) {
    removeFile(path)
    this.file = openSync(path, "w+")
    this.restore()
    this.connection = openSqlite(path).exec(`
      PRAGMA locking_mode = EXCLUSIVE; PRAGMA page_size = ${PAGE_BYTES}; PRAGMA journal_mode = WAL;
      PRAGMA synchronous = OFF; PRAGMA wal_autocheckpoint = 0`)
  }

  begin(): void {
    if (!this.connection.inTransaction) this.connection.exec("BEGIN")
  }

  /** Ends the open transaction, and writes the pages that it changed to the state. */
  commit(): void {
    if (!this.connection.inTransaction) return
    this.connection.exec("COMMIT")
    const changed = this.pagesInLog()
    if (changed.size === 0) return
    const [{ busy }] = this.connection.pragma("wal_checkpoint(TRUNCATE)") as [{ busy: number }]
    if (busy !== 0) throw new Error("the tables' log could not be written back")
    const page = Buffer.alloc(PAGE_BYTES)
    for (const number of changed) {
      if (readSync(this.file, page, 0, PAGE_BYTES, (number - 1) * PAGE_BYTES) === PAGE_BYTES)
        this.state.put(SPACE, keyOf(number), deflateRawSync(page, { level: 1 }).toString("base64"))
    }
  }

  close(): void {
    this.connection.close()
    closeSync(this.file)
    removeFile(this.path)
  }

  private restore(): void {
    let pageCount = 0
    for (let above: string | undefined = ""; above !== undefined; ) {
      const entries = this.state.range(SPACE, { above, below: "a", descending: false, limit: 256 })
      for (const [key, value] of entries) {
        const page = inflateRawSync(Buffer.from(value, "base64"))
        writeSync(this.file, page, 0, PAGE_BYTES, (Number(key) - 1) * PAGE_BYTES)
        if (Number(key) === 1) pageCount = page.readUInt32BE(PAGE_COUNT_AT)
      }
      above = entries.at(-1)?.[0]
    }
    // A page that was freed in the transaction that added it may never have been written.
    ftruncateSync(this.file, pageCount * PAGE_BYTES)
  }

  /** The log is emptied after each commit, so it names the pages of the last, and at worst some that were rolled back. */
  private pagesInLog(): Set<number> {
    const log = openSync(`${this.path}-wal`, "a+")
    try {
      const [pages, header, { size }] = [new Set<number>(), Buffer.alloc(4), fstatSync(log)]
      for (let at = WAL_HEADER_BYTES; at < size; at += FRAME_HEADER_BYTES + PAGE_BYTES) {
        readSync(log, header, 0, 4, at)
        pages.add(header.readUInt32BE(0))
      }
      return pages
    } finally {
      closeSync(log)
    }
  }
}
