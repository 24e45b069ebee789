import type { TriggerVariables } from "@tailrace/pipeline"
import { spanning } from "./variables.js"

/** Past this many, further transactions collapse into the last delivery. */
export const MAX_BACKLOG = 100

/** One trigger's deliveries that are still owed, oldest first. */
export class Backlog {
  /** Those that the receiver refused. They wait for the task's next start. */
  private readonly refused: Array<TriggerVariables> = []
  private isSending = false

  constructor(
    private readonly waiting: Array<TriggerVariables>,
    /** With an interval, all that is not being sent collapses into one delivery. */
    private readonly collapses: boolean,
  ) {}

  get all(): Array<TriggerVariables> {
    return [...this.refused, ...this.waiting]
  }

  get next(): TriggerVariables | undefined {
    return this.waiting[0]
  }

  get hasRefused(): boolean {
    return this.refused.length > 0
  }

  add(variables: TriggerVariables): void {
    append(this.waiting, variables, this.bound)
  }

  /** All that is owed once `variables` have been added. */
  with(variables: TriggerVariables): Array<TriggerVariables> {
    const waiting = [...this.waiting]
    append(waiting, variables, this.bound)
    return [...this.refused, ...waiting]
  }

  private get bound(): number {
    return this.collapses ? 1 + Number(this.isSending) : MAX_BACKLOG
  }

  /** From here until `finish`, the first delivery stays as it is. */
  begin(): void {
    this.isSending = true
  }

  finish(outcome: "delivered" | "refused"): void {
    const variables = this.waiting.shift()
    this.isSending = false
    if (outcome === "refused" && variables !== undefined) append(this.refused, variables, MAX_BACKLOG)
  }
}

function append(list: Array<TriggerVariables>, variables: TriggerVariables, bound: number): void {
  const last = list.length >= bound ? list.pop() : undefined
  list.push(last === undefined ? variables : spanning(last, variables))
}
