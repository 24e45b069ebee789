import type { Destination } from "./destination.js"
import { destinationOf, type Output } from "./outlet.js"
import { splitOptions } from "./url-options.js"

export async function elasticsearch(url: string): Promise<Destination> {
  const { elasticsearchMaterialization, reachCluster } = await import("@tailrace/elasticsearch")
  const [address, options] = splitOptions(url.replace(/^elasticsearch\+/, ""), ["ca", "replicas", "checkpointIndex"])
  const apiKey = address.includes("@") ? undefined : process.env.ELASTICSEARCH_API_KEY
  const config = { url: address, ...(apiKey && { apiKey }), ...options }
  const resourceOf = ({ name, mappings }: Output): unknown => ({ index: name, mappings })
  return destinationOf(elasticsearchMaterialization, config, resourceOf, reachCluster)
}
