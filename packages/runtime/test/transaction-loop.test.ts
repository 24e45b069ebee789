import { Transient } from "@tailrace/pipeline"
import { Deferred, Effect, Fiber } from "effect"
import { expect, test } from "vitest"
import { Inbox } from "../src/inbox.js"
import { runTransactions } from "../src/transaction-loop.js"

const settle = Effect.promise(() => new Promise((resolve) => setTimeout(resolve, 0)))

/** A loop whose commits end only when the test says so. */
const scene = (body, restsUntil) =>
  Effect.runPromise(
    Effect.gen(function* () {
      const inbox = new Inbox(2000)
      const events = []
      const commits = []
      let held = []
      const hand = (kind) =>
        Effect.map(Deferred.make(), (done) => {
          events.push(`${kind} ${held.map(({ name }) => name).join("")}`)
          held = []
          commits.push(done)
          return Deferred.await(done)
        })
      const loop = yield* Effect.fork(
        runTransactions(inbox, {
          maxBytes: 100,
          restsUntil,
          get bytes() {
            return held.reduce((sum, { bytes }) => sum + bytes, 0)
          },
          consume: (message) => Effect.sync(() => held.push(message)),
          spill: hand("spill"),
          close: hand("commit"),
        }),
      )
      const send = (name, { bytes = 1, endsTransaction = true } = {}) =>
        Effect.zipRight(inbox.offer({ name, bytes, endsTransaction }), settle)
      const finish = (outcome = Effect.void) => Effect.zipRight(Deferred.complete(commits.shift(), outcome), settle)
      yield* Effect.gen(() => body({ events, send, finish, loop }))
      while (commits.length > 0) yield* finish()
    }),
  )

test("a lone message commits at once, and those behind a commit share the next", () =>
  scene(function* ({ events, send, finish }) {
    yield* send("a")
    yield* send("b")
    yield* send("c")
    expect(events).toEqual(["commit a"])
    yield* finish()
    expect(events).toEqual(["commit a", "commit bc"])
  }))

test("a source transaction is never cut by a commit, however large", () =>
  scene(function* ({ events, send, finish }) {
    yield* send("a", { endsTransaction: false })
    expect(events).toEqual([])
    yield* send("b", { endsTransaction: false, bytes: 200 })
    yield* send("c")
    yield* send("d")
    yield* finish()
    yield* finish()
    expect(events).toEqual(["spill ab", "commit c", "commit d"])
  }))

test("a slow commit pushes back on the sender", () =>
  scene(function* ({ send, finish }) {
    yield* send("a")
    yield* send("b", { bytes: 100 })
    const sender = yield* Effect.fork(send("c", { bytes: 2000 }))
    yield* Effect.repeatN(settle, 3)
    expect(sender.unsafePoll()).toBeNull()
    yield* finish()
    yield* Fiber.join(sender)
  }))

test("a failed commit ends the loop, even an idle one", () =>
  scene(function* ({ send, finish, loop }) {
    yield* send("a")
    yield* finish(new Transient({ message: "lost" }))
    expect((yield* Effect.flip(Fiber.join(loop))).message).toBe("lost")
  }))

test("a stop waits for the commit in flight", () =>
  scene(function* ({ send, finish, loop }) {
    yield* send("a")
    yield* Fiber.interruptFork(loop)
    yield* settle
    expect(loop.unsafePoll()).toBeNull()
    yield* finish()
    expect(loop.unsafePoll()).not.toBeNull()
  }))

test("a rest from before the clock was set back holds up no commit", () =>
  scene(function* ({ events, send }) {
    yield* send("a")
    expect(events).toEqual(["commit a"])
  }, Date.now() + 3_600_000))
