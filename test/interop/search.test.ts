import { describe } from "vitest"
import { searchClient, searchServer } from "../support/search.js"
import { deliveryTests } from "./search/delivery.js"
import { postgresTests } from "./search/from-postgres.js"
import { mappingTests } from "./search/mappings.js"
import { sharingTests } from "./search/sharing.js"

describe.each(["elasticsearch", "opensearch"])("on %s", (product) => {
  const held = searchServer({ product })
  const url = () => held.server.url
  const search = searchClient(url)
  mappingTests(product, url, search)
  deliveryTests(product, url, search)
  sharingTests(product, url, search)
  postgresTests(held, search)
})
