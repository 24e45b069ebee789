import { measureTailrace } from "../measure.js"
import { expectEqualTables, type Workload } from "../workload.js"

const tables: Workload = {
  name: "tables",
  description: "the first start of a mirror of 500 tables of ten rows, until all are copied",
  peer: "the next start, with nothing to do",
  isOrdered: true,
  async prepare(scene, scale) {
    const server = await scene.server()
    const names = Array.from({ length: 500 * scale }, (_, index) => `t${index}`)
    const create = (name: string): string =>
      `CREATE TABLE ${name} (id int PRIMARY KEY, note text, at timestamptz); INSERT INTO ${name} SELECT n, md5(n::text), now() FROM generate_series(1, 10) n;`
    const [source, copy] = [await scene.database(server, names.map(create).join("")), await scene.database(server)]
    const mirror = ["mirror", source.url, copy.url, "--data-dir", scene.directory(), "--until-idle"]
    return {
      tailrace: () => measureTailrace(mirror),
      peer: () => measureTailrace(mirror),
      async verify() {
        for (const name of names) await expectEqualTables(name, source, copy)
      },
    }
  },
}

export default tables
