import { type Assignment, type Peers, Waiters } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Letter } from "./protocol.js"

const MAX_EARLY_LETTERS = 10_000

/** One of a runner's processes, on the embedded store. The first passes on the others' mail, and says who runs what. */
export class ChannelPeers implements Peers {
  readonly isAlone = false
  readonly movesShards = false
  readonly standsBy = false
  assignment: Assignment = { members: [], owners: {} }
  private readonly waiters = new Waiters()
  private readonly early: Array<Letter> = []
  private listener: ((from: string, text: string) => void) | undefined

  constructor(
    readonly self: string,
    private readonly post: (letter: Letter) => Effect.Effect<void>,
  ) {}

  assign(assignment: Assignment): void {
    this.assignment = assignment
    this.waiters.wake()
  }

  receive(letter: Letter): void {
    if (this.listener !== undefined) this.listener(letter.from, letter.text)
    else if (this.early.length < MAX_EARLY_LETTERS) this.early.push(letter)
  }

  awaitOther(known: Assignment): Effect.Effect<Assignment> {
    return Effect.map(
      this.waiters.until(() => this.assignment !== known),
      () => this.assignment,
    )
  }

  /** A worker is replaced only once it has exited. */
  confirm(): Effect.Effect<void> {
    return Effect.void
  }

  send(to: string | undefined, text: string): Effect.Effect<void> {
    return this.post({ kind: "mail", from: this.self, to, text })
  }

  listen(onMessage: (from: string, text: string) => void): Effect.Effect<void, never, Scope.Scope> {
    return Effect.sync(() => {
      this.listener = onMessage
      for (const letter of this.early.splice(0)) this.receive(letter)
    })
  }
}
