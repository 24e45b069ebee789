import type { Journal, ShardStore } from "./store.js"

// Plain objects that do what the originals do, for spreading into a changed one.

export const delegatedShard = (owned: ShardStore): ShardStore => ({
  checkpoint: owned.checkpoint,
  state: owned.state,
  sql: owned.sql,
  append: (batch) => owned.append(batch),
  commit: (checkpoint) => owned.commit(checkpoint),
})

export const delegatedJournal = (journal: Journal): Journal => ({
  id: journal.id,
  head: journal.head,
  read: (offset) => journal.read(offset),
  markAt: (offset) => journal.markAt(offset),
  seek: (offset) => journal.seek(offset),
  backlog: (offset) => journal.backlog(offset),
  awaitBeyond: (offset) => journal.awaitBeyond(offset),
})
