import { type Failure, guard, type ReadCheckpoint, Refused, type Write } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { serverError } from "../errors.js"
import { runScript } from "../script.js"
import type { Fence } from "./checkpoints.js"
import { Shortcut, type Step } from "./shortcut.js"
import { writeStaged } from "./staged-round.js"
import type { Staged, TableWriter } from "./table-writer.js"

/** A larger round may be followed by a long wait for the next, which the server can spend on it. */
const MAX_WAITING_ROWS = 1000

const BEGIN = "BEGIN; SET CONSTRAINTS ALL DEFERRED"

/** Bad data, a broken constraint, or a table that the shortcut's statements do not suit. */
const isWorthAnotherWay = (failure: Failure): boolean =>
  failure instanceof Refused || /^(?:0A|2[123]|42|54|P0)/.test(serverError(failure.cause)?.code ?? "")

/** A foreign key is left out: whether that holds depends on which other rows are stored with this one. */
export const isAboutOneRow = (failure: Failure): boolean =>
  failure instanceof Refused || /^(?:22|23(?!503)|5400[01])/.test(serverError(failure.cause)?.code ?? "")

/** The transactions of one connection, in as few round trips as they allow: a small one takes one. */
export class Session {
  private readonly shortcuts: ReadonlyArray<Shortcut | undefined>
  private readonly hasForeignKeys: boolean
  private isOpen = false
  /** A round that has been put off, to go with the commit if that comes next. */
  private waiting: ReadonlyArray<Write> = []

  constructor(
    private readonly database: Database,
    private readonly writers: ReadonlyArray<TableWriter>,
    private readonly fence: Fence,
    /** The database's own. */
    encoding: string,
  ) {
    this.hasForeignKeys = writers.some(({ table }) => table.references.length > 0)
    this.shortcuts = writers.map((writer) =>
      !this.hasForeignKeys && Shortcut.fits(writer) ? new Shortcut(database, writer, encoding) : undefined,
    )
  }

  /** Makes sure of an open transaction that has all that was stored. */
  readonly settle: Effect.Effect<void, Failure> = Effect.suspend(() => this.write(this.takeWaiting(), this.carefully))

  /** A small round waits for the next call, and so may fail only then. */
  store(writes: ReadonlyArray<Write>): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      if (this.waiting.length > 0) yield* this.settle
      this.waiting = writes
      if (writes.reduce((sum, { rows }) => sum + rows.length, 0) > MAX_WAITING_ROWS) yield* this.settle
    })
  }

  /** A round that fails because of a row leaves no trace, and fails with `Refused`. */
  storeOrUndo(writes: ReadonlyArray<Write>): Effect.Effect<void, Failure> {
    const { database } = this
    return this.write(writes, (same) =>
      this.begin.pipe(
        Effect.zipRight(database.execute("SAVEPOINT attempt")),
        Effect.zipRight(this.carefully(same)),
        Effect.zipRight(database.execute("RELEASE attempt")),
        Effect.catchIf(isAboutOneRow, ({ place, message, remedy = "", cause }) =>
          Effect.zipRight(this.undo("attempt"), new Refused({ place, message, remedy, cause })),
        ),
      ),
    )
  }

  commit(checkpoint: ReadCheckpoint): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const writes = this.takeWaiting()
      if (!(yield* this.quickly(writes, `${this.fence.saving(checkpoint)}; COMMIT`))) {
        yield* this.carefully(writes)
        yield* this.fence.save(checkpoint)
        yield* this.database.execute("COMMIT")
      }
      this.isOpen = false
      for (const writer of this.writers) writer.committed()
    })
  }

  private write(writes: ReadonlyArray<Write>, otherwise: Session["carefully"]): Effect.Effect<void, Failure> {
    if (writes.length === 0) return this.carefully(writes)
    return Effect.flatMap(this.quickly(writes, "RELEASE quickly"), (isDone) =>
      isDone ? Effect.void : otherwise(writes),
    )
  }

  /** False if it has written nothing. */
  private quickly(writes: ReadonlyArray<Write>, ending: string): Effect.Effect<boolean, Failure> {
    return Effect.gen(this, function* () {
      const shortcuts = writes.flatMap((write) => {
        const shortcut = this.shortcuts[write.binding]
        return shortcut?.takes(write) ? [shortcut] : []
      })
      if (shortcuts.length < writes.length) return false
      for (const [index, shortcut] of shortcuts.entries()) yield* shortcut.prepare(writes[index] as Write)
      const all = yield* Effect.option(
        guard(() => shortcuts.map((shortcut, index) => shortcut.steps(writes[index] as Write))),
      )
      if (all._tag === "None") {
        for (const writer of this.writers) writer.rolledBack()
        return false
      }
      const steps: Array<Step> = [
        ...all.value.flatMap(({ removals }) => removals),
        ...all.value.flatMap(({ writes }) => writes),
      ]
      const script = [
        ...(this.isOpen ? [] : [BEGIN]),
        "SAVEPOINT quickly",
        ...steps.map(({ text }) => text),
        ending,
      ].join(";\n")
      this.isOpen = true
      const copies = steps.flatMap(({ data }) => (data === undefined ? [] : [data]))
      const isDone = yield* this.database
        .attempt(() => runScript(this.database.client, script, copies))
        .pipe(
          Effect.as(true),
          // If it was the commit that failed, there is no savepoint to go back to.
          Effect.catchIf(isWorthAnotherWay, (failure) =>
            Effect.as(
              Effect.mapError(this.undo("quickly"), () => failure),
              false,
            ),
          ),
        )
      for (const shortcut of isDone ? [] : shortcuts) shortcut.distrust()
      for (const { binding } of writes) yield* (this.writers[binding] as TableWriter).reportRounding()
      return isDone
    })
  }

  private readonly carefully = (writes: ReadonlyArray<Write>): Effect.Effect<void, Failure> =>
    this.begin.pipe(
      Effect.zipRight(
        Effect.forEach(
          writes,
          (write): Effect.Effect<Staged, Failure> => (this.writers[write.binding] as TableWriter).stage(write),
        ),
      ),
      Effect.flatMap((staged) => writeStaged(this.database, staged, this.hasForeignKeys)),
    )

  private readonly begin: Effect.Effect<void, Failure> = Effect.suspend(() => {
    if (this.isOpen) return Effect.void
    this.isOpen = true
    return this.database.execute(BEGIN)
  })

  private undo(savepoint: string): Effect.Effect<void, Failure> {
    for (const writer of this.writers) writer.rolledBack()
    return this.database.execute(`ROLLBACK TO ${savepoint}; RELEASE ${savepoint}`)
  }

  private takeWaiting(): ReadonlyArray<Write> {
    const { waiting } = this
    this.waiting = []
    return waiting
  }
}
