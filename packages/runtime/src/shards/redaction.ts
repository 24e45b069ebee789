import type { Change } from "@tailrace/documents"
import type { Collection } from "@tailrace/pipeline"
import { delegatedShard, type ShardStore } from "@tailrace/store"

/** A shard's store that applies its collections' `redact` annotations, so that those values never reach a journal. */
export function redacting(
  owned: ShardStore,
  targets: ReadonlyArray<Collection>,
  saltOf: (own: string | undefined) => string,
): ShardStore {
  const redactors = new Map(
    targets.map(({ name, writeSchema, options }) => [name, writeSchema.redactor(saltOf(options.redactSalt))]),
  )
  if ([...redactors.values()].every((redactor) => redactor === undefined)) return owned
  const redact = (change: Change): Change => ({
    ...change,
    document: redactors.get(change.collection)?.(change.document) ?? change.document,
  })
  return {
    ...delegatedShard(owned),
    append: (batch) => owned.append({ ...batch, changes: batch.changes.map(redact) }),
  }
}
