import type { JsonObject } from "@tailrace/documents"
import { withoutBlanks } from "@tailrace/pipeline"
import { ONLY_FOR_DISCOVERY, withConnectionSpelling } from "../network/options.js"

const ALWAYS_EXACT = ["Automatic", "Normal", "Precise", "Without Primary Key"]

const WHOLE_TABLES = {
  reason: "a backfill reads every row of its table",
  remedy: "Remove it, and filter the collection in a derivation.",
}

/** How Flow catalogs spell the capture's options. */
export const FLOW_SPELLING = {
  config: withConnectionSpelling({
    renamed: {
      "advanced.slotName": "slot",
      "advanced.publicationName": "publication",
      "advanced.watermarksTable": "watermarksTable",
      "advanced.backfill_chunk_size": "backfillChunkSize",
      "advanced.skip_backfills": "skipBackfills",
      "advanced.source_tag": "sourceTag",
    },
    ignored: {
      historyMode: "a capture always keeps every change",
      "advanced.read_only_capture": "the capture writes to no table unless watermarksTable is set",
      discoveryFilters: ONLY_FOR_DISCOVERY,
      "advanced.rediscovery_interval": ONLY_FOR_DISCOVERY,
      "advanced.discover_schemas": ONLY_FOR_DISCOVERY,
      "advanced.discover_unpublished_tables": ONLY_FOR_DISCOVERY,
      "advanced.capture_as_partitions": ONLY_FOR_DISCOVERY,
      "advanced.statement_timeout": "a backfill's queries are kept short by their size",
    },
    unsupported: { "advanced.min_backfill_xid": WHOLE_TABLES, "advanced.max_backfill_xid": WHOLE_TABLES },
    defaults: { metadata: true, publication: "flow_publication" },
    translate(options) {
      const { skipBackfills } = options
      if (typeof skipBackfills !== "string") return options
      return {
        ...options,
        skipBackfills: skipBackfills
          .split(",")
          .map((name) => name.trim())
          .filter(Boolean),
      }
    },
  }),
  resource: {
    unsupported: {
      "advanced.additional_backfill_filter": WHOLE_TABLES,
      syncMode: {
        except: ["incremental"],
        reason: "this connector follows the log",
        remedy: "Remove it, or poll the table with source-postgres-batch.",
      },
      mode: {
        except: [...ALWAYS_EXACT, "Only Changes"],
        reason: "there is no such backfill mode",
        remedy: `Use one of: ${ALWAYS_EXACT.join(", ")}, Only Changes.`,
      },
    },
    renamed: { namespace: "schema", stream: "table" },
    ignored: { primary_key: "the collection's key is used" },
    translate(options: JsonObject): JsonObject {
      const { syncMode: _, mode, ...rest } = withoutBlanks(options)
      return mode === "Only Changes" ? { ...rest, skipBackfill: true } : rest
    },
  },
}
