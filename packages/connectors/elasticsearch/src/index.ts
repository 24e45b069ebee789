export { reachCluster } from "./cluster.js"
export { elasticsearchMaterialization } from "./connector.js"
