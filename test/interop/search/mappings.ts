import { parseJson } from "@tailrace/documents"
import { expect, test } from "vitest"
import { remove, truncate } from "../../support/memory-connectors.js"
import { warningTexts } from "../../support/warnings.js"
import { collectionOf, INT, NOTES, scene, TEXT } from "./scene.js"

export function mappingTests(product, url, search) {
  const flat = product === "opensearch" ? "flat_object" : "flattened"

  test("every kind of value is mapped from its schema, can be found, and is kept exactly", async () => {
    const things = collectionOf({
      id: TEXT,
      title: TEXT,
      big: INT,
      exact: { type: "number" },
      price: { type: ["number", "string"], format: "number" },
      at: { type: "string", format: "date-time" },
      tags: { type: "array", items: { type: ["string", "null"] } },
      grid: { type: "array", items: { type: "array", items: INT } },
      either: { type: ["string", "integer"] },
      anything: {},
      extra: { type: "object" },
      "a.b": INT,
      _id: INT,
    })
    const { index, add } = scene(url(), things)
    const numbers = parseJson('{"big":9007199254740993,"exact":0.12345678901234567890123}')
    const plain = { id: "a", title: "Red Fox", ...numbers, price: "1.50", tags: ["x", null], extra: { k: "v" } }
    const odd = { id: "b", title: "x".repeat(40_000), price: "NaN", at: "infinity", either: "1", anything: null }
    await add(
      {
        ...plain,
        at: "2026-01-02 03:04:05.123456z",
        grid: [[1], [2]],
        either: 1,
        anything: [{ q: 1 }, 2],
        "a.b": 1,
        _id: 2,
      },
      odd,
    ).run()

    const { dynamic, properties } = await search.mappings(index)
    expect(dynamic).toBe("false")
    expect(Object.fromEntries(Object.entries(properties).map(([name, { type }]) => [name, type]))).toEqual({
      ...{ id: "keyword", title: "text", big: "long", exact: "double", price: "double", at: "date", tags: "text" },
      ...{ grid: flat, either: flat, anything: flat, extra: flat, a_b: "long", _id_flow: "long" },
    })
    const wrapped = { grid: { json: [[1], [2]] }, either: { json: 1 }, anything: { json: [{ q: 1 }, 2] } }
    expect(await search.sources(index)).toEqual({
      a: { ...plain, ...wrapped, at: "2026-01-02T03:04:05.123456Z", a_b: 1, _id_flow: 2 },
      b: { ...odd, either: { json: "1" } },
    })
    for (const query of [
      { match: { title: "fox" } },
      { term: { "title.keyword": "Red Fox" } },
      { term: { big: "9007199254740993" } },
      { range: { price: { gt: 1 } } },
      { range: { at: { gte: "2026-01-02" } } },
      { term: { "extra.k": "v" } },
    ])
      expect(await search.find(index, query), JSON.stringify(query)).toEqual(["a"])
  })

  test("a long text inside an object is kept, and its neighbours are found as before", async () => {
    const reply = { type: "object", properties: { n: INT, by: TEXT, body: TEXT, extra: { type: "object" } } }
    const { index, add, dataDir, plan } = scene(
      url(),
      collectionOf({ id: INT, replies: { type: "array", items: reply } }),
    )
    const short = { id: 1, replies: [{ n: 1, by: "Ann Lee", body: "hello", extra: { k: "v" } }] }
    const long = { id: 2, replies: [{ by: "Bo" }, { n: 2, body: "word ".repeat(7000) }] }
    await add(short).run()
    expect((await search.mappings(index)).properties.replies.type).toBe(flat)
    await add(long).run()
    expect(await search.sources(index)).toEqual({ 1: short, 2: long })
    for (const term of [{ "replies.by": "Ann Lee" }, { "replies.n": "1" }, { "replies.extra.k": "v" }])
      expect(await search.find(index, { term }), JSON.stringify(term)).toEqual(["1"])
    expect([await plan(), (await search.indices(index)).length]).toEqual([[], 1])
    if (product !== "opensearch") return
    expect(await search.find(index, { match: { "replies.body": "word" } })).toEqual(["2"])
    expect(await warningTexts(dataDir)).toEqual([expect.stringContaining("field replies.body: a text was too long")])
    const undeclared = { id: 3, replies: [{ extra: { k: "x".repeat(40_000) } }] }
    expect(await add(undeclared).failure()).toMatch(/key \[3\].*The text at replies.extra.k is too long/s)
  })

  test("a long text in a field of several types is kept", async () => {
    const [scalar, any] = [{ type: ["string", "integer"] }, { type: ["string", "object"] }]
    const inner = { type: "object", properties: { by: TEXT, any } }
    const { index, add, dataDir, plan } = scene(url(), collectionOf({ id: INT, scalar, any, inner }))
    const text = "word ".repeat(7000)
    await add({ id: 1, scalar: 5, any: "a", inner: { by: "Ann", any: { k: 1 } } }).run()
    await add({ id: 2, scalar: text, any: { k: text }, inner: { any: text } }).run()
    expect(await search.sources(index)).toEqual({
      1: { id: 1, scalar: { json: 5 }, any: { json: "a" }, inner: { by: "Ann", any: { k: 1 } } },
      2: { id: 2, scalar: { json: text }, any: { json: { k: text } }, inner: { any: text } },
    })
    for (const term of [{ "scalar.json": "5" }, { "inner.by": "Ann" }])
      expect(await search.find(index, { term }), JSON.stringify(term)).toEqual(["1"])
    expect([await plan(), (await search.indices(index)).length]).toEqual([[], 1])
    if (product !== "opensearch") return
    expect((await warningTexts(dataDir)).sort()).toEqual([
      expect.stringMatching(/field any.json: .*cannot be searched/),
      expect.stringMatching(/field inner.any: .*cannot be searched/),
      expect.stringMatching(/field scalar.json: .*is now text/),
    ])
  })

  test("overrides, settings, dynamic templates and routing reach the server", async () => {
    const things = collectionOf({
      id: INT,
      title: TEXT,
      state: { type: ["string", "null"] },
      day: TEXT,
      host: TEXT,
      spot: { type: "array", items: { type: "number" } },
      hint: TEXT,
      area: TEXT,
      labels: { type: "object" },
      vector: { type: "array", items: { type: "number" } },
    })
    const { index, add } = scene(url(), things, {
      primaryShards: 3,
      routing: "id",
      settings: { analysis: { analyzer: { words: { tokenizer: "standard" } } }, "sort.field": "id" },
      dynamicTemplates: [{ labels: { path_match: "labels.*", mapping: { type: "keyword" } } }],
      mappings: {
        title: { analyzer: "words", copy_to: "everything" },
        everything: { type: "text" },
        state: { type: "keyword", null_value: "none", doc_values: false },
        day: { type: "date", format: "dd/MM/yyyy" },
        host: { type: "ip" },
        spot: { type: "geo_point" },
        hint: { type: "completion" },
        area: { raw: { type: "keyword", index: false } },
        labels: { type: "object" },
        ...(product === "elasticsearch" && { vector: { type: "dense_vector", dims: 2 } }),
      },
    })
    const one = { id: 1, title: "Red Fox", state: null, day: "31/12/2025", host: "10.1.2.3", spot: [13.4, 52.5] }
    await add({ ...one, hint: "foxglove", labels: { a: "B c" }, vector: [1, 0] }, { id: 2 }, { id: 3 }).run()
    await add(remove(things, { id: 3 })).run()

    expect((await search.hits(index, { sort: "id" })).map((hit) => hit._routing)).toEqual(["1", "2"])
    expect(await search.find(index, { match: { title: "fox" } })).toEqual([])
    for (const query of [
      { match: { title: "Fox" } },
      { match: { everything: "fox" } },
      { term: { state: "none" } },
      { range: { day: { gte: "30/12/2025" } } },
      { term: { host: "10.1.0.0/16" } },
      { geo_distance: { distance: "5km", spot: { lat: 52.5, lon: 13.4 } } },
      { term: { "labels.a": "B c" } },
      ...(product === "elasticsearch" ? [{ knn: { field: "vector", query_vector: [1, 0] } }] : []),
    ])
      expect(await search.find(index, query), JSON.stringify(query)).toEqual(["1"])
    const suggest = { s: { prefix: "fox", completion: { field: "hint" } } }
    expect((await search.call("POST", `${index}/_search`, { suggest })).suggest.s[0].options).toHaveLength(1)
  })

  test("a template's mappings go before inferred ones, and after the binding's own", async () => {
    const { index, add, run, plan } = scene(url(), collectionOf({ id: INT, a: TEXT, b: TEXT, c: TEXT }))
    const properties = { a: { type: "keyword" }, b: { type: "keyword" } }
    const template = { settings: { refresh_interval: "7s" }, mappings: { dynamic: "strict", properties } }
    await search.call("PUT", `_index_template/${index}`, { index_patterns: [`${index}*`], template })
    await add({ id: 1, a: "x" }).run({ mappings: { b: { type: "text" } } })

    const options = { mappings: { b: { type: "text" } }, settings: { max_result_window: 20_000 } }
    await run(options)
    expect(await plan(options)).toEqual([])
    expect(await search.mappings(index)).toMatchObject({
      dynamic: "strict",
      properties: { a: { type: "keyword" }, b: { type: "text" }, c: { type: "text" } },
    })
    expect((await search.call("GET", `${index}/_settings`))[`${index}-000001`].settings.index).toMatchObject({
      refresh_interval: "7s",
      max_result_window: "20000",
    })
  })

  test("a change is made in place where the server allows it, and by a new index where not", async () => {
    const { index, add, run, plan } = scene(url(), NOTES)
    expect(await plan()).toEqual([`create the index ${index}-000001, with the alias ${index}`])
    expect(await search.indices(index)).toEqual([])
    await add({ id: 1, note: "Red Fox" }).run()
    await search.call("PUT", `${index}-000001/_alias/mine-${index}`, { filter: { term: { id: 2 } } })

    const source = collectionOf({ id: INT, note: TEXT, n: INT })
    const wider = { source, mappings: { note: { fields: { keyword: { type: "keyword", ignore_above: 9 } } } } }
    expect(await plan(wider)).toEqual([
      `update ${index}-000001 in place: note.keyword's ignore_above changes from 8191 to 9`,
      `update ${index}-000001 in place: the field n is added as long`,
    ])
    await add({ id: 2, n: 5 }).run(wider)
    expect(await search.find(index, { term: { n: 5 } })).toEqual(["2"])
    expect(await search.indices(index)).toEqual([`${index}-000001`])

    const retyped = { source, mappings: { note: { type: "keyword" } } }
    expect(await plan(retyped)).toEqual([expect.stringMatching(/^build the new index .*2,.* from text to keyword$/)])
    await run(retyped)
    expect(await search.find(index, { term: { note: "Red Fox" } })).toEqual(["1"])
    expect(await search.find(`mine-${index}`, { match_all: {} })).toEqual(["2"])
    expect(await search.indices(index)).toEqual([`${index}-000002`])

    await run({ ...retyped, backfill: 1 })
    expect(await search.indices(index)).toEqual([`${index}-000003`])
    await add(truncate(NOTES), { id: 3 }).run({ ...retyped, backfill: 1 })
    expect(await search.sources(index)).toEqual({ 3: { id: 3 } })
    expect(await search.indices(index)).toEqual([`${index}-000004`])
  })

  test("a mapping that the server refuses is named, and leaves the index as it was", async () => {
    const { index, add, failure, run } = scene(url(), NOTES)
    await add({ id: 1 }).run()
    expect(await failure({ mappings: { note: { analyzer: "klingon" } } })).toMatch(/klingon[\s\S]*Correct the binding/)
    await run()
    expect(await search.indices(index)).toEqual([`${index}-000001`])
  })
}
