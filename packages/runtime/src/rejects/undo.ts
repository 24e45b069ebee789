import type { Json } from "@tailrace/documents"
import type { SqlDatabase, State, StateSpace } from "@tailrace/pipeline"

/** A derivation's state and tables, with a way to take back what one input did to them. */
export class Undo {
  private steps: Array<() => void> | undefined
  private hasSavepoint = false

  constructor(
    private readonly inner: State,
    private readonly tables: SqlDatabase,
  ) {}

  readonly state: State = {
    space: <Value extends Json>(name: string): StateSpace<Value> => {
      const space = this.inner.space<Value>(name)
      const remember = (key: string): void => {
        const before = this.steps && space.get(key)
        this.steps?.push(() => (before === undefined ? space.delete(key) : space.set(key, before)))
      }
      return {
        ...space,
        set(key, value) {
          remember(key)
          space.set(key, value)
        },
        delete(key) {
          remember(key)
          space.delete(key)
        },
      }
    },
  }

  readonly sql: SqlDatabase = {
    prepare: (text) => {
      const { columns, run } = this.tables.prepare(text)
      return {
        columns,
        run: (parameters, onRow) => {
          if (this.steps !== undefined && !this.hasSavepoint) this.execute("SAVEPOINT tailrace_input")
          this.hasSavepoint = this.steps !== undefined
          run(parameters, onRow)
        },
      }
    },
  }

  begin(): void {
    this.steps = []
  }

  keep(): void {
    if (this.hasSavepoint) this.execute("RELEASE tailrace_input")
    this.hasSavepoint = false
    this.steps = undefined
  }

  takeBack(): void {
    if (this.hasSavepoint) this.execute("ROLLBACK TO tailrace_input")
    for (const step of this.steps?.reverse() ?? []) step()
    this.keep()
  }

  private execute(statement: string): void {
    this.tables.prepare(statement).run({}, () => {})
  }
}
