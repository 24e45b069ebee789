import {
  type Failure,
  guard,
  type ReadCheckpoint,
  Refused,
  RefusedForNow,
  Transient,
  Warnings,
  type Write,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Database } from "../connection.js"
import { serverError } from "../errors.js"
import { runScript } from "../script.js"
import { label } from "../sql.js"
import type { Table } from "../tables.js"
import type { Fence } from "./checkpoints.js"
import { isMirrored } from "./columns.js"
import { assertPlain, type Interceptors, interceptorsOf, triggerWarning } from "./interceptors.js"
import type { ReferentialActions } from "./referential-actions.js"
import { Shortcut, type Step } from "./shortcut.js"
import { writeStaged } from "./staged-round.js"
import type { Counts } from "./statements.js"
import type { TableWriter } from "./table-writer.js"
import { checkWrite } from "./write-check.js"

/** A larger round may be followed by a long wait for the next, which the server can spend on it. */
const MAX_WAITING_ROWS = 1000

const BEGIN = "BEGIN; SET CONSTRAINTS ALL DEFERRED"

/** Bad data, a broken constraint, or a table that the shortcut's statements do not suit. */
const isWorthAnotherWay = (failure: Failure): boolean =>
  failure instanceof Refused || /^(?:0A|2[123]|42|54|P0)/.test(serverError(failure.cause)?.code ?? "")

const FOREIGN_KEY_VIOLATION = "23503"

export const isAboutOneRow = (failure: Failure): boolean =>
  failure instanceof Refused || /^(?:2[23]|5400[01])/.test(serverError(failure.cause)?.code ?? "")

/** Deferred constraints would otherwise fail the commit, when no row can be set aside any more. */
const CHECK_CONSTRAINTS = "SET CONSTRAINTS ALL IMMEDIATE; SET CONSTRAINTS ALL DEFERRED"

/** The transactions of one connection, in as few round trips as they allow: a small one takes one. */
export class Session {
  private readonly shortcuts: Array<Shortcut | undefined>
  private readonly hasForeignKeys: boolean
  /** Each table's definition as it was first seen, by binding. */
  private readonly definitions: Array<string> = []
  private isOpen = false
  /** A round that has been put off, to go with the commit if that comes next. */
  private waiting: ReadonlyArray<Write> = []

  constructor(
    private readonly database: Database,
    private readonly writers: ReadonlyArray<TableWriter>,
    private readonly fence: Fence,
    private readonly actions: ReferentialActions,
    /** The database's own. */
    encoding: string,
  ) {
    this.hasForeignKeys = writers.some(({ table }) => table.references.length > 0)
    this.shortcuts = writers.map((writer) =>
      !this.hasForeignKeys && Shortcut.fits(writer) ? new Shortcut(database, writer, encoding) : undefined,
    )
  }

  /** Finds out what intercepts the writes to these bindings' tables now. One that has an interceptor leaves the fast path. */
  inspect(bindings: ReadonlyArray<number>): Effect.Effect<Array<Interceptors>, Failure> {
    return Effect.gen(this, function* () {
      const writers = bindings.map((binding) => this.writers[binding] as TableWriter)
      const found = yield* interceptorsOf(
        this.database,
        writers.map(({ table }) => table),
      )
      for (const [at, { table, binding }] of writers.entries()) {
        const interceptors = found[at] as Interceptors
        this.definitions[bindings[at] as number] ??= interceptors.definition
        if (this.definitions[bindings[at] as number] !== interceptors.definition)
          return yield* new Transient({ place: label(table), message: "its columns or foreign keys have just changed" })
        if (interceptors.any) this.shortcuts[bindings[at] as number] = undefined
        const warning = triggerWarning(table, interceptors, isMirrored(binding))
        yield* Warnings.report(`triggers of ${binding.id}`, warning ? [warning] : [])
      }
      return found
    })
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
    const attempt = (same: ReadonlyArray<Write>): Effect.Effect<void, Failure> =>
      this.begin.pipe(
        Effect.zipRight(database.execute("SAVEPOINT attempt")),
        Effect.zipRight(this.carefully(same)),
        Effect.zipRight(database.execute(`${CHECK_CONSTRAINTS}; RELEASE attempt`)),
        Effect.catchIf(isAboutOneRow, ({ place, message, remedy = "", cause }) => {
          const Refusal = serverError(cause)?.code === FOREIGN_KEY_VIOLATION ? RefusedForNow : Refused
          return Effect.zipRight(this.undo("attempt"), new Refusal({ place, message, remedy, cause }))
        }),
      )
    return this.write(writes, attempt, `${CHECK_CONSTRAINTS}; RELEASE quickly`)
  }

  commit(checkpoint: ReadCheckpoint): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const writes = this.takeWaiting()
      if (this.actions.isPending || !(yield* this.quickly(writes, `${this.fence.saving(checkpoint)}; COMMIT`))) {
        yield* this.carefully(writes)
        yield* this.actions.check
        yield* this.fence.save(checkpoint)
        yield* this.database.execute("COMMIT")
      }
      this.isOpen = false
      for (const writer of this.writers) writer.committed()
    })
  }

  private write(
    writes: ReadonlyArray<Write>,
    otherwise: Session["carefully"],
    ending = "RELEASE quickly",
  ): Effect.Effect<void, Failure> {
    if (writes.length === 0) return this.carefully(writes)
    return Effect.flatMap(this.quickly(writes, ending), (isDone) => (isDone ? Effect.void : otherwise(writes)))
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
        ...(writes.length === 0
          ? []
          : [
              assertPlain(
                writes.map(({ binding }) => this.writers[binding]?.table as Table),
                writes.map(({ binding }) => this.definitions[binding] as string),
              ),
            ]),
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
    Effect.gen(this, function* () {
      yield* this.begin
      const writerOf = ({ binding }: Write): TableWriter => this.writers[binding] as TableWriter
      const staged = yield* Effect.forEach(writes, (write) => writerOf(write).stage(write))
      yield* this.actions.track(writes)
      const counts = yield* writeStaged(this.database, staged, this.hasForeignKeys)
      const found = yield* this.inspect(writes.map(({ binding }) => binding))
      for (const [at, write] of writes.entries())
        yield* checkWrite(this.database, writerOf(write), write, counts[at] as Counts, found[at] as Interceptors)
    })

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
