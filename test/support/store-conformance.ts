import { FULL_RANGE, splitRange } from "@tailrace/documents"
import { Effect, Fiber } from "effect"
import { describe, expect, test } from "vitest"
import { seededRandom } from "./random.js"

const shard = { task: "a/task", range: FULL_RANGE }
const ALL = { above: "", below: "\u{10ffff}", descending: false, limit: 100_000 }

const batch = (documents, rest = {}) => ({
  changes: documents.map((document) => ({ collection: "c", op: "put", document })),
  bytes: 10,
  endsTransaction: true,
  ...rest,
})
const commit = (owned, checkpoint = null) => Effect.flatten(owned.commit(checkpoint))
const documentsOf = (batches) => batches.flatMap(({ changes }) => changes.map(({ document }) => document))
const rowsOf = (owned, text) => {
  const rows = []
  owned.sql.prepare(text).run({}, (row) => rows.push(row))
  return rows
}

function* batchesIn(journal, from = 0) {
  const batches = []
  for (let found = yield* journal.read(from); found; found = yield* journal.read(found.next)) batches.push(found)
  return batches
}

const byId = { keyOf: ({ id }) => String(id), isSoleWriter: true }
const compaction = (upTo, rule = byId) => ({
  upTo,
  publishedBefore: Number.MAX_SAFE_INTEGER,
  isShared: false,
  ruleFor: () => rule,
})

/**
 * What every layer of `Store` must do. `fresh` gives a new, empty store: `open(machine)` opens it as a process on that
 * machine would, and `read` as a command beside it.
 */
export function storeConformance(fresh) {
  const scenario = (name, body) =>
    test(name, () => {
      const { open, read } = fresh()
      /** One process's life. */
      const life = (machine, steps) =>
        Effect.scoped(Effect.flatMap(open(machine), (store) => Effect.gen(() => steps(store))))
      return Effect.runPromise(Effect.scoped(Effect.gen(() => body({ open, read, life }))))
    })

  describe("store conformance", () => {
    for (const successor of ["here", "elsewhere"]) {
      scenario(
        `output, state and checkpoint survive together, and only if committed (${successor})`,
        function* ({ life }) {
          const documents = [{ n: 2n ** 60n }, { text: "a\0\ud800" }]
          yield* life("here", function* (store) {
            const owned = yield* store.open(shard)
            expect(owned.checkpoint).toBeUndefined()
            yield* owned.append(batch(documents))
            for (const [key, value] of [
              ["kept", "1"],
              ["empty", ""],
              ["gone", "2"],
              ['"\n\0é', "3"],
            ])
              owned.state.put("space", key, value)
            yield* commit(owned, { at: 0 })
            owned.state.put("space", "gone", undefined)
            yield* commit(owned, { at: 2n ** 60n })
            // Large enough to leave the process before its commit, which never comes.
            yield* owned.append(batch([{ lost: "x".repeat(3_000_000) }], { endsTransaction: false }))
            owned.state.put("space", "lost", "2")
            expect(owned.state.get("space", "lost")).toBe("2")
            expect(yield* (yield* store.journal(shard)).read(2)).toBeUndefined()
          })
          yield* life(successor, function* (store) {
            const [owned, journal] = [yield* store.open(shard), yield* store.journal(shard)]
            expect(owned.checkpoint).toEqual({ at: 2n ** 60n })
            expect(owned.state.range("space", ALL)).toEqual([
              ['"\n\0é', "3"],
              ["empty", ""],
              ["kept", "1"],
            ])
            expect(yield* journal.head).toBe(2)
            yield* owned.append(batch([{ after: true }]))
            yield* commit(owned)
          })
          yield* life("third", function* (store) {
            expect(documentsOf(yield* batchesIn(yield* store.journal(shard)))).toEqual([...documents, { after: true }])
          })
        },
      )
    }

    scenario("a new owner fences off the old one, whose open transaction is lost", function* ({ open }) {
      const store = yield* open("here")
      const zombie = yield* store.open(shard)
      yield* zombie.append(batch([{ from: "zombie" }]))
      const successor = yield* store.open(shard)
      expect((yield* Effect.flip(commit(zombie, 1)))._tag).toBe("Fenced")
      yield* commit(successor, 2)
      expect(yield* (yield* store.journal(shard)).head).toBe(0)
    })

    scenario(
      "an owner in another process is fenced, and finds its successor's state if it returns",
      function* ({ open }) {
        const [first, second] = [yield* open("here"), yield* open("elsewhere")]
        const zombie = yield* first.open(shard)
        zombie.state.put("space", "first", "1")
        yield* commit(zombie, 1)
        const successor = yield* second.open(shard)
        successor.state.put("space", "second", "2")
        yield* commit(successor, 2)
        const late = Effect.try({ try: () => zombie.state.put("space", "late", "3"), catch: (error) => error })
        expect((yield* Effect.flip(Effect.zipRight(late, commit(zombie, 3))))._tag).toBe("Fenced")
        const returned = yield* first.open(shard)
        expect([returned.checkpoint, returned.state.range("space", ALL)]).toEqual([
          2,
          [
            ["first", "1"],
            ["second", "2"],
          ],
        ])
      },
    )

    scenario("what is written while a commit is in flight belongs to the next", function* ({ life }) {
      yield* life("here", function* (store) {
        const owned = yield* store.open(shard)
        owned.state.put("space", "key", "sealed")
        const durable = yield* owned.commit(1)
        owned.state.put("space", "key", "next")
        yield* owned.append(batch([{ next: true }]))
        yield* durable
      })
      for (const machine of ["here", "elsewhere"]) {
        yield* life(machine, function* (store) {
          expect((yield* store.open(shard)).state.get("space", "key")).toBe("sealed")
          expect(yield* (yield* store.journal(shard)).head).toBe(0)
        })
      }
    })

    scenario(
      "a caught-up reader gets the writer's own documents, and others an equal copy",
      function* ({ open, read }) {
        const store = yield* open("here")
        const owned = yield* store.open(shard)
        const [other, reader] = [yield* open("elsewhere"), yield* read]
        yield* reader.thaw
        const journals = yield* Effect.forEach([store, other, reader], (each) => each.journal(shard))
        const waiting = yield* Effect.forkAll(
          journals.map((journal) => Effect.zipRight(journal.awaitBeyond(0), journal.read(0))),
        )
        expect(yield* journals[0].read(0)).toBeUndefined()
        const written = batch([{ a: 1 }])
        yield* owned.append(written)
        yield* commit(owned)
        yield* other.notice(shard)
        const [inside, ...outside] = yield* Fiber.join(waiting)
        expect(inside.changes).toBe(written.changes)
        for (const copy of outside) expect(copy).toEqual({ ...inside, bytes: copy.bytes })
      },
    )

    scenario("any offset is found again, among transactions that were lost", function* ({ life }) {
      const random = seededRandom(7)
      let written = []
      for (let lives = 0; lives < 4; lives++) {
        yield* life(lives % 2 ? "here" : "elsewhere", function* (store) {
          const owned = yield* store.open(shard)
          for (let round = 0; round < 12; round++) {
            for (let left = random(4); left >= 0; left--) {
              const documents = Array.from({ length: random(5) }, () => ({ pad: "x".repeat(random(20) ? 9 : 950_000) }))
              yield* owned.append(batch(documents, { endsTransaction: left === 0 }))
            }
            yield* commit(owned)
          }
          written = yield* batchesIn(yield* store.journal(shard))
          yield* owned.append(batch([{ lost: "x".repeat(2_500_000) }]))
        })
      }
      expect(written.map(({ offset }) => offset)).toEqual([0, ...written.slice(0, -1).map(({ next }) => next)])
      expect(written.every(({ mark }, index) => mark > (written[index - 1]?.mark ?? 0))).toBe(true)
      for (let probes = 0; probes < 12; probes++) {
        yield* life("third", function* (store) {
          const journal = yield* store.journal(shard)
          const index = random(written.length)
          const { offset, next, mark, endsTransaction, changes } = written[index]
          expect(yield* journal.markAt(next)).toBe(mark)
          expect(yield* journal.seek(next - 1)).toBe(offset)
          if (next - offset > 1) expect(yield* journal.markAt(offset + 1)).toBeUndefined()
          expect(yield* journal.read(offset)).toMatchObject({ next, endsTransaction, changes })
          expect((yield* journal.backlog(offset)).oldest).toBe(mark)
          expect(yield* journal.backlog(written.at(-1).next)).toEqual({ bytes: 0, oldest: undefined })
          expect(yield* journal.markAt(written.at(-1).next + 1)).toBeUndefined()
          expect((yield* batchesIn(journal, offset)).length).toBe(written.length - index)
        })
      }
    })

    scenario("documents, values and transactions may be far larger than a message", function* ({ life }) {
      const large = "é".repeat(4_000_000)
      yield* life("here", function* (store) {
        const owned = yield* store.open(shard)
        yield* owned.append(batch([{ large }]))
        for (const key of ["stays", "shrinks", "goes"]) owned.state.put("large", key, large)
        for (let key = 0; key < 20_000; key++)
          owned.state.put("many", String(key % 15_000), `${key} ${"x".repeat(900)}`)
        yield* commit(owned, large)
        owned.state.put("large", "shrinks", large.slice(0, 500_000))
        owned.state.put("large", "goes", undefined)
        yield* commit(owned, large)
      })
      yield* life("elsewhere", function* (store) {
        const { state, checkpoint } = yield* store.open(shard)
        const [{ large: read }] = documentsOf(yield* batchesIn(yield* store.journal(shard)))
        expect([read === large, checkpoint === large]).toEqual([true, true])
        expect(state.range("large", ALL).map(([key, value]) => [key, value.length])).toEqual([
          ["shrinks", 500_000],
          ["stays", 4_000_000],
        ])
        expect([state.range("many", ALL).length, state.get("many", "4999").slice(0, 6)]).toEqual([15_000, "19999 "])
      })
    })

    scenario("SQL tables move with their shard, with all that SQL keeps", function* ({ life }) {
      const everything = (owned) => [
        rowsOf(owned, "SELECT rowid, * FROM notes WHERE id % 500 < 2"),
        rowsOf(owned, "SELECT * FROM counts"),
        rowsOf(owned, "SELECT * FROM sqlite_sequence"),
        rowsOf(owned, "SELECT count(*) FROM search WHERE search MATCH 'needle'"),
        rowsOf(owned, "PRAGMA integrity_check"),
      ]
      let expected = []
      for (const [round, machine] of ["here", "elsewhere", "here", "third"].entries()) {
        yield* life(machine, function* (store) {
          const owned = yield* store.open(shard)
          const run = (script) => script.split(";;").map((text) => rowsOf(owned, text))
          if (round > 0) expect(everything(owned)).toEqual(expected)
          else {
            run(`CREATE TABLE notes (id INTEGER PRIMARY KEY AUTOINCREMENT, body);;
              CREATE TABLE counts (name TEXT PRIMARY KEY, n) WITHOUT ROWID;; CREATE VIRTUAL TABLE search USING fts5(body);;
              CREATE TRIGGER counted AFTER INSERT ON notes BEGIN
                INSERT INTO counts VALUES ('notes', 1) ON CONFLICT DO UPDATE SET n = n + 1; END`)
          }
          const many =
            "INSERT INTO notes (body) WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 3000) SELECT randomblob(i % 900) FROM n"
          run(`${many};; SAVEPOINT undone;; ${many};; ROLLBACK TO undone;; RELEASE undone`)
          yield* commit(owned)
          run(`ALTER TABLE notes ADD COLUMN added${round} DEFAULT 9007199254740993;; INSERT INTO search VALUES ('a needle');;
            ${many};; DELETE FROM notes WHERE id > (SELECT max(id) - 2500 FROM notes)`)
          yield* commit(owned)
          expected = everything(owned)
          expect(expected.slice(-2)).toEqual([[[BigInt(round + 1)]], [["ok"]]])
          run("DROP TABLE counts;; DELETE FROM notes")
        })
      }
    })

    scenario("a reader with a share reads that alone, and whole batches where there is none", function* ({ open }) {
      const readers = splitRange(3).map((range) => ({ task: "reader", range }))
      const shares = readers.map((reader, index) => {
        const places = index === 2 ? [] : [index, index + 2]
        return { reader, reads: ["r"], places, takers: places.map(() => 0) }
      })
      const [store, other] = [yield* open("here"), yield* open("elsewhere")]
      const owned = yield* store.open(shard)
      yield* owned.append(batch([{ id: "old" }]))
      yield* commit(owned)
      const journals = yield* Effect.forEach([store, other], (each) =>
        Effect.forEach(readers, (reader) => each.journal(shard, reader)),
      )
      const waiting = yield* Effect.forkAll(journals.flat().map((journal) => journal.awaitBeyond(1)))
      yield* owned.append(
        batch(
          [0, 1, 2, 3].map((id) => ({ id })),
          { shares },
        ),
      )
      yield* commit(owned)
      yield* other.notice(shard)
      yield* Fiber.join(waiting)
      for (const [index, journal] of journals.flatMap((each) => [...each.entries()])) {
        const [old, shared] = yield* batchesIn(journal)
        expect([documentsOf([old]), old.picks]).toEqual([[{ id: "old" }], undefined])
        expect(documentsOf([shared])).toEqual(shares[index].places.map((id) => ({ id })))
        expect(shared).toMatchObject({ offset: 1, next: 5, picks: { reads: ["r"], places: shares[index].places } })
        expect(yield* journal.markAt(5)).toBe(shared.mark)
      }
    })

    scenario("compaction keeps each key's value and stamp, whoever goes on with it", function* ({ life, read }) {
      const sums = {
        ...byId,
        fold: (earlier, { document }) => ({
          op: "put",
          document: { ...document, n: (earlier?.document.n ?? 0) + document.n },
        }),
      }
      const totals = new Map()
      const marks = []
      for (const [round, machine] of ["here", "elsewhere", "here"].entries()) {
        yield* life(machine, function* (store) {
          const [owned, journal] = [yield* store.open(shard), yield* store.journal(shard)]
          const from = yield* journal.head
          for (let index = 0; index < 6; index++) {
            const pad = "x".repeat(index === 1 ? 1_000_000 : 200_000)
            yield* owned.append(
              batch([
                { id: index % 3, n: 1, pad },
                { id: `${round} ${index}`, n: 5 },
              ]),
            )
          }
          yield* owned.append({
            ...batch([]),
            changes: [{ collection: "c", op: "delete", document: { id: `${round} 0` } }],
          })
          yield* commit(owned)
          for (const { changes, publication } of yield* batchesIn(journal, from)) {
            for (const [
              index,
              {
                op,
                document: { id, n },
              },
            ] of changes.entries()) {
              if (op === "delete") totals.delete(id)
              else totals.set(id, [(totals.get(id)?.[0] ?? 0) + n, publication.time, index])
            }
          }
          const head = yield* journal.head
          expect(yield* store.compact(shard, { ...compaction(head, sums), publishedBefore: 0 })).toBe(false)
          expect((yield* journal.read(from)).origins).toBeUndefined()
          const mark = yield* journal.markAt(head)
          while (yield* store.compact(shard, compaction(head, sums)));
          expect([yield* journal.head, yield* journal.markAt(head), (yield* journal.backlog(0)).bytes]).toEqual([
            head,
            mark,
            0,
          ])
          marks.push(yield* journal.markAt(1))
        })
        const batches = yield* batchesIn(yield* (yield* read).journal(shard))
        const found = batches.flatMap(({ changes, origins }) =>
          changes.map(({ document: { id, n } }, at) => [id, [n, origins[at].publication.time, origins[at].index]]),
        )
        expect([found.length, new Map(found)]).toEqual([totals.size, totals])
      }
      expect(new Set(marks).size).toBe(3)
    })

    scenario("a command sees what is committed, and no more until it thaws", function* ({ open, read }) {
      const store = yield* open("here")
      const owned = yield* store.open(shard)
      const write = function* (n) {
        owned.state.put("space", "key", String(n))
        yield* owned.append(batch([{ id: 1, n }]))
        yield* commit(owned, n)
      }
      yield* write(1)
      const reader = yield* read
      const seen = function* () {
        const { checkpoint, state } = yield* reader.peek(shard)
        return [checkpoint, state.get("space", "key"), yield* (yield* reader.journal(shard)).head]
      }
      expect(yield* seen()).toEqual([1, "1", 1])
      yield* write(2)
      yield* store.compact(shard, compaction(2))
      owned.state.put("space", "key", "uncommitted")
      expect(yield* seen()).toEqual([1, "1", 1])
      expect(documentsOf(yield* batchesIn(yield* reader.journal(shard)))).toEqual([{ id: 1, n: 1 }])
      yield* reader.thaw
      expect(yield* seen()).toEqual([2, "2", 2])
      expect((yield* store.peek(shard)).state.get("space", "key")).toBe("2")
      expect((yield* reader.peek({ ...shard, task: "unknown" })).checkpoint).toBeUndefined()
    })

    scenario("processes share one id, and lose none of each other's changes to the manifest", function* ({ open }) {
      const stores = yield* Effect.forEach(["here", "elsewhere", "third"], open, { concurrency: "unbounded" })
      const add = (store, name) => store.updateManifest((names = []) => [...names, name])
      yield* Effect.forEach([0, 1, 2, 3, 4, 5], (name) => add(stores[name % 3], name), { concurrency: "unbounded" })
      for (const store of stores)
        expect([store.id, (yield* store.manifest).toSorted()]).toEqual([stores[0].id, [0, 1, 2, 3, 4, 5]])
    })

    scenario("a shard that is removed and made again is empty, and has another journal", function* ({ open }) {
      const store = yield* open("here")
      yield* Effect.scoped(
        Effect.flatMap(store.open(shard), (owned) =>
          Effect.zipRight(owned.append(batch([{ id: 1 }])), commit(owned, 1)),
        ),
      )
      const { id } = yield* store.journal(shard)
      expect(yield* store.shards).toEqual([shard])
      yield* store.remove(shard)
      expect(yield* store.shards).toEqual([])
      expect((yield* store.open(shard)).checkpoint).toBeUndefined()
      const journal = yield* store.journal(shard)
      expect([journal.id === id, yield* journal.head]).toEqual([false, 0])
    })
  })
}
