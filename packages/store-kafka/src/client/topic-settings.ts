/** The kinds of topic that a store has, and the settings of each. */

export type Settings = Readonly<Record<string, string>>

export interface Topic {
  readonly name: string
  readonly partitions: number
  readonly kind: keyof typeof KINDS
}

const HOUR = 3_600_000

/** How long a compacted topic keeps a deletion. A local copy that is older than half of it is made again. */
export const TOMBSTONE_MILLIS = 24 * HOUR

export const CLEAN_ELECTIONS = { "unclean.leader.election.enable": "false" }

export const MIN_IN_SYNC = "min.insync.replicas"

export const COMPRESSION = "compression.type"
/** The client reads the snappy that a broker writes not at all, and zstd only from Node 22.15 on. */
export const UNREADABLE = ["snappy", "zstd"]

/** Without the `needed` settings a topic loses data. The `tuned` ones only keep it small. */
export const KINDS = {
  log: {
    needed: { ...CLEAN_ELECTIONS, "cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1" },
    tuned: { "segment.bytes": String(128 * 2 ** 20), "segment.ms": String(4 * HOUR) },
  },
  table: {
    needed: { ...CLEAN_ELECTIONS, "cleanup.policy": "compact", "delete.retention.ms": String(TOMBSTONE_MILLIS) },
    tuned: { "segment.bytes": String(128 * 2 ** 20), "segment.ms": String(4 * HOUR), "min.compaction.lag.ms": "60000" },
  },
  mail: {
    needed: { "cleanup.policy": "delete" },
    tuned: { "retention.ms": String(HOUR / 6), "segment.bytes": String(128 * 2 ** 20), "segment.ms": String(4 * HOUR) },
  },
} satisfies Record<string, { needed: Settings; tuned: Settings }>

export const describe = (settings: Settings): string =>
  Object.entries(settings)
    .map(([name, value]) => `${name}=${value}`)
    .join(", ")
