import type { JsonObject } from "@tailrace/documents"
import { withoutBlanks } from "@tailrace/pipeline"
import { ONLY_FOR_DISCOVERY, withConnectionSpelling } from "../network/options.js"

const ALWAYS_EXACT = ["Automatic", "Normal", "Precise", "Without Primary Key"]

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
      "advanced.discover_schemas": ONLY_FOR_DISCOVERY,
      "advanced.discover_unpublished_tables": ONLY_FOR_DISCOVERY,
      "advanced.capture_as_partitions": ONLY_FOR_DISCOVERY,
      "advanced.statement_timeout": "a backfill's queries are kept short by their size",
    },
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
    renamed: { namespace: "schema", stream: "table" },
    ignored: { primary_key: "the collection's key is used" },
    // Values that are not known here stay, to be refused by name.
    translate(options: JsonObject): JsonObject {
      const { syncMode = "incremental", mode = "Normal", ...rest } = withoutBlanks(options)
      return {
        ...rest,
        ...(syncMode === "incremental" ? {} : { syncMode }),
        ...(mode === "Only Changes" ? { skipBackfill: true } : ALWAYS_EXACT.includes(String(mode)) ? {} : { mode }),
      }
    },
  },
}
