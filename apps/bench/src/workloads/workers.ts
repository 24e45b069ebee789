import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { startTailrace } from "../../../../test/support/command.js"
import { measureTailrace } from "../measure.js"
import type { Workload } from "../workload.js"

const PIPELINE = `import { pbkdf2Sync } from "node:crypto"
import { Collection, Derivation, Pipeline } from "tailrace"
import { Files } from "tailrace/files"

const schema = { type: "object", properties: { id: { type: "integer" }, text: { type: "string" } } }
const lines = Collection.make("lines", { schema, key: ["id"] })
const hashed = Derivation.make("hashed", {
  schema,
  key: ["id"],
  shards: 2,
  transforms: ({ from }) => ({
    hash: from(lines, { run: ({ id, text }) => ({ id, text: pbkdf2Sync(text, "salt", 2000, 16, "sha256").toString("hex") }) }),
  }),
})
export default Pipeline.make(Files.capture("file", { path: "lines.jsonl", target: lines }), hashed)`

const workers: Workload = {
  name: "workers",
  description: "a derivation of two shards that hashes each of 40,000 documents 2,000 times, on two workers",
  peer: "the same on one",
  async prepare(scene, scale) {
    const cwd = scene.directory()
    const count = Math.round(40_000 * scale)
    writeFileSync(join(cwd, "pipeline.mjs"), PIPELINE)
    writeFileSync(
      join(cwd, "lines.jsonl"),
      Array.from({ length: count }, (_, id) => `{"id":${id},"text":"line ${id}"}\n`).join(""),
    )
    const on = (count: string): Array<string> => [
      "run",
      "pipeline.mjs",
      "--until-idle",
      "--workers",
      count,
      "--data-dir",
      count,
    ]
    const result = async (dataDir: string): Promise<string> =>
      (await startTailrace(["read", "hashed", "--reduce", "--data-dir", dataDir], { cwd }).exited).stdout
    return {
      // What a process says of its own CPU and memory leaves out its workers.
      tailrace: async () => ({ seconds: (await measureTailrace(on("2"), { cwd })).seconds }),
      peer: () => measureTailrace(on("1"), { cwd }),
      async verify() {
        const [one, two] = [await result("1"), await result("2")]
        if (one !== two || one.split("\n").length !== count + 1)
          throw new Error("the two runs derived different documents")
      },
    }
  },
}

export default workers
