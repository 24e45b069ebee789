import {
  type Batch,
  COMPACTED_TABLE,
  type Compaction,
  compactBatches,
  type EncodedBatch,
  type Floor,
  readCompacted,
} from "@tailrace/store"
import type { Partition } from "../client/partition.js"
import { type Outgoing, Producer } from "../client/producer.js"
import { type Contents, Replica } from "../replica.js"
import { Turns } from "../turns.js"

// The topic has a record for each compacted change, keyed by its offset, and one that ends every transaction.
const FLOOR_KEY = "floor"

const NO_FLOOR: Floor = { offset: 0, mark: 0, isShared: false }
const MAX_UNSENT_BYTES = 2 * 2 ** 20

const CONTENTS: Contents = {
  create: `${COMPACTED_TABLE}; CREATE TABLE floor (id INTEGER PRIMARY KEY, record TEXT NOT NULL)`,
  clear: "DELETE FROM tailrace_compacted; DELETE FROM floor",
  applier(connection) {
    const put = connection.prepare("INSERT OR REPLACE INTO tailrace_compacted VALUES (?, ?, ?, ?, ?, ?, ?)")
    const remove = connection.prepare("DELETE FROM tailrace_compacted WHERE offset = ?")
    const floor = connection.prepare("INSERT OR REPLACE INTO floor VALUES (1, ?)")
    return (key, value) => {
      if (key === FLOOR_KEY) floor.run(value)
      else if (value === undefined) remove.run(Number(key))
      else {
        const cut = value.indexOf("\n")
        put.run(Number(key), ...(JSON.parse(value.slice(0, cut)) as Array<unknown>), value.slice(cut + 1))
      }
    }
  },
}

/** Notes the rows that a step adds or removes. One that it does both to need not be told. */
const WATCH = `
  CREATE TEMP TABLE touched (offset INTEGER PRIMARY KEY, was_there INTEGER NOT NULL);
  CREATE TEMP TRIGGER added AFTER INSERT ON tailrace_compacted BEGIN INSERT OR IGNORE INTO touched VALUES (new.offset, 0); END;
  CREATE TEMP TRIGGER removed AFTER DELETE ON tailrace_compacted BEGIN INSERT OR IGNORE INTO touched VALUES (old.offset, 1); END`
const UNWATCH = "DROP TRIGGER added; DROP TRIGGER removed; DROP TABLE touched"
const TOUCHED = `SELECT offset, document, time, place, collection, key, op FROM touched LEFT JOIN tailrace_compacted USING (offset)
  WHERE offset > ? AND (was_there OR document IS NOT NULL) ORDER BY offset`

/** The oldest part of a journal, in a compacted topic. Whoever reads or extends it keeps a local copy in offset order. */
export class CompactedPart {
  floor = NO_FLOOR
  private floorKnownUpTo = 0
  private replica: Replica | undefined
  private producer: Producer | undefined
  private readonly turns = new Turns()

  constructor(
    private readonly journalId: string,
    private readonly partition: Partition,
    private readonly path: string,
  ) {}

  async refreshFloor(): Promise<void> {
    const end = await this.partition.end()
    if (end <= this.floorKnownUpTo) return
    const last = (await this.partition.lastBefore(end))?.value
    if (last) this.raise(JSON.parse(last.toString()) as Floor)
    this.floorKnownUpTo = Math.max(this.floorKnownUpTo, end)
  }

  /** Copies all that is compacted now, so that later compaction does not change what is read. */
  async pin(): Promise<void> {
    await this.refreshFloor()
    if (this.floor.offset > 0) await this.turns.take(() => this.catchUp())
  }

  read(offset: number): Promise<Batch> {
    return this.turns.take(async () => {
      if (this.copiedFloor().offset < this.floor.offset) await this.catchUp()
      return readCompacted(this.copy().connection, this.journalId, this.copiedFloor(), offset)
    })
  }

  /** Folds in the batches that `gather` finds from the floor on, in one transaction. */
  extend(
    request: Compaction,
    gather: (floor: number) => Promise<ReadonlyArray<EncodedBatch & { next: number }>>,
  ): Promise<void> {
    return this.turns.take(async () => {
      const replica = this.copy()
      try {
        if (this.producer === undefined) {
          this.producer = await Producer.open(this.partition.cluster, this.partition.topic)
          await this.catchUp()
        }
        const batches = await gather(this.copiedFloor().offset)
        const last = batches.at(-1)
        if (last === undefined) return
        const floor: Floor = { offset: last.next, mark: last.time, isShared: request.isShared || this.floor.isShared }
        replica.connection.exec(`BEGIN; ${WATCH}`)
        compactBatches(replica.connection, batches, request)
        await this.sendTouched(this.producer, JSON.stringify(floor))
        await this.producer.commit([this.partition])
        replica.connection.exec(UNWATCH)
        replica.commit(this.producer.endOf(this.partition))
        this.raise(floor)
        this.floorKnownUpTo = Math.max(this.floorKnownUpTo, this.producer.endOf(this.partition) + 1)
      } catch (error) {
        this.producer = undefined
        replica.rollBack()
        throw error
      }
    })
  }

  /** For a shard that has been elsewhere, where it may have been compacted. */
  forgetProducer(): Promise<void> {
    return this.turns.take(async () => {
      this.producer = undefined
    })
  }

  close(): void {
    this.replica?.connection.close()
  }

  private async sendTouched(producer: Producer, floor: string): Promise<void> {
    const replica = this.copy()
    const select = replica.connection.prepare(TOUCHED).raw()
    for (let [reached, isDone] = [-1, false]; !isDone; ) {
      const rows: Array<readonly [string, string | undefined]> = []
      let bytes = 0
      for (const [offset, document, ...rest] of select.iterate(reached) as Iterable<[number, string | null]>) {
        rows.push([String(offset), document === null ? undefined : `${JSON.stringify(rest)}\n${document}`])
        reached = offset
        bytes += (document?.length ?? 0) + 64
        if (bytes >= MAX_UNSENT_BYTES) break
      }
      isDone = bytes < MAX_UNSENT_BYTES
      if (isDone) rows.push([FLOOR_KEY, floor])
      await producer.send(rows.flatMap(([key, value]): Array<Outgoing> => replica.recordsFor(key, value)))
    }
    replica.apply(FLOOR_KEY, floor)
  }

  private async catchUp(): Promise<void> {
    await this.copy().catchUp()
    this.raise(this.copiedFloor())
  }

  private copy(): Replica {
    this.replica ??= new Replica(this.path, this.partition, CONTENTS)
    return this.replica
  }

  private copiedFloor(): Floor {
    const record = this.copy().connection.prepare("SELECT record FROM floor").pluck().get() as string | undefined
    return record === undefined ? NO_FLOOR : (JSON.parse(record) as Floor)
  }

  private raise(floor: Floor): void {
    if (floor.offset > this.floor.offset) this.floor = floor
  }
}
